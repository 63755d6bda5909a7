"""The population models. Each implements `portfolio.Model`."""
