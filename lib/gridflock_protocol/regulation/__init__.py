"""What homes and the controller agree on, in order to follow a regulation signal."""
