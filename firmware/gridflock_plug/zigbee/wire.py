"""The numbers and layouts that plug and gateway agree on. docs/zigbee.md explains them."""

ENDPOINT = 1
PROFILE = 0x0104
SMART_ENERGY_PROFILE = 0x0109
DEVICE_SMART_PLUG = 0x0051
#: From the range that the Connectivity Standards Alliance keeps for tests.
MANUFACTURER_CODE = 0xFFF1
MANUFACTURER = "Gridflock"
MAX_FRAME_BYTES = 66

BASIC = 0x0000
ON_OFF = 0x0006
DEMAND_RESPONSE = 0x0701
METERING = 0x0702
ELECTRICAL_MEASUREMENT = 0x0B04
GRIDFLOCK = 0xFC47

# Demand Response, gateway to plug.
LOAD_CONTROL_EVENT = 0x00
LOAD_CONTROL_EVENT_FORMAT = "<IHBIHBBBhhbBB"
CANCEL_EVENT = 0x01
CANCEL_EVENT_FORMAT = "<IHBBI"
CANCEL_ALL_EVENTS = 0x02

# Demand Response, plug to gateway.
REPORT_EVENT_STATUS = 0x00
REPORT_EVENT_STATUS_FORMAT = "<IBIBHHbBBB"
GET_SCHEDULED_EVENTS = 0x01
GET_SCHEDULED_EVENTS_FORMAT = "<IB"

# The Gridflock cluster. Every command begins with a serial number.
SET_SETTINGS = 0x00
SET_SETTINGS_FORMAT = "<IBBHIHHHB"
#: Follows the settings, here and in the status. The first release neither sends nor reads it.
LONGEST_OFF_FORMAT = "<H"
SET_CLAIM = 0x01
SET_CLAIM_FORMAT = "<IBBI"
DROP_CLAIM = 0x02
HAND_BACK = 0x03
SERIAL_WINDOW = 4096

STATUS_ATTRIBUTE = 0x0000
#: clock_s, serial, level, flags, held_s, gate_id, gate_until, spent_gate_id, claim_level,
#: claim_until, and then the settings in the order of SET_SETTINGS.
STATUS_FORMAT = "<IIBHIIIIBIBBHIHHHB"
FLAG_RELAY_CLOSED = 0x0001
FLAG_HOLDING = 0x0002
FLAG_RUNNING = 0x0004
FLAG_GATE = 0x0008
FLAG_SPENT_GATE = 0x0010
FLAG_CLAIM = 0x0020
FLAG_CLAIM_CLOSED = 0x0040
FLAG_HOUSEHOLD = 0x0080
FLAG_METER_SILENT = 0x0100
FLAG_RELAY_STUCK = 0x0200
