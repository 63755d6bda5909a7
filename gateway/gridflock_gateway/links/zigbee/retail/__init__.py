"""Off-the-shelf plugs and sensors, which have no logic of ours in them."""
