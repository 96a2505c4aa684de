"""Which roles admit to what. The plant at large is open to ADMIN and OPERATOR; staff data is open to neither."""

from gateway.web.access import OPERATORS

STAFF = ("STAFF_RESPONSIBILITY",)
STAFF_MINIMAL = (*STAFF, "STAFF_MEMBER_MINIMAL")
TOOLS = (*OPERATORS, "TDM")
CALLBACKS = (*OPERATORS, "COMMAND_CALLBACK")
ANY = (*OPERATORS, *STAFF_MINIMAL, "TDM", "COMMAND_CALLBACK", "ERP_DOWNLOAD", "ERP_UPLOAD", "CAQ", "CUSTOMIZED")
