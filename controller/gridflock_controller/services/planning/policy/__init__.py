"""The pure policy: counts and prices in, a purchase and a dispatch out."""
