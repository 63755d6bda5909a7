"""Plugs and sensors over Zigbee, through zigpy and bellows."""
