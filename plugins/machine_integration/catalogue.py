"""The 14 interfaces."""

from plugins.machine_integration import equipment_handlers, messages, replies, tray_handlers
from plugins.machine_integration.interface import Interface

_ALL = (
    Interface(
        messages.EqptRun, "Go online, or into tuning mode.", replies.EqptRunReply, write=equipment_handlers.eqpt_run
    ),
    Interface(messages.EqptAlive, "Send a heartbeat.", replies.EqptAliveReply, write=equipment_handlers.eqpt_alive),
    Interface(
        messages.EqptStatus,
        "Report the state of the equipment, or of one of its locations.",
        write=equipment_handlers.eqpt_status,
        topics=lambda request: ["state/" + request.location],
    ),
    Interface(
        messages.EqptAlert,
        "Raise or reset alarms.",
        write=equipment_handlers.eqpt_alert,
        topics=lambda request: ["alarm/" + alert.alert_code for alert in request.alert_info],
    ),
    Interface(messages.PartUpload, "Mount key parts.", replies.PartUploadReply, write=equipment_handlers.part_upload),
    Interface(
        messages.PartDownload, "Take key parts off, with their remaining life.", write=equipment_handlers.part_download
    ),
    Interface(
        messages.ICCardCheck, "Look up a card's holder.", replies.ICCardCheckReply, equipment_handlers.ic_card_check
    ),
    Interface(messages.CellState, "Get the status of cells.", replies.CellStateReply, tray_handlers.cell_state),
    Interface(
        messages.TrayCellsStatus,
        "Get a tray's cells and properties.",
        replies.TrayCellsStatusReply,
        tray_handlers.tray_cells_status,
    ),
    Interface(messages.ProcessApply, "Get an order's route.", replies.ProcessApplyReply, tray_handlers.process_apply),
    Interface(
        messages.AgingInput, "Take a tray into a process.", replies.AgingInputReply, write=tray_handlers.aging_input
    ),
    Interface(
        messages.AgingOutput,
        "Take a tray out of a process, with each cell's results.",
        write=tray_handlers.aging_output,
        when_refused=tray_handlers.keep_measurements,
    ),
    Interface(messages.TrayCellUnbind, "Take cells out of a tray.", write=tray_handlers.tray_cell_unbind),
    Interface(messages.TrayUnbind, "Empty a tray.", write=tray_handlers.tray_unbind),
)
INTERFACES = {interface.name: interface for interface in _ALL}
OTHER_NAMES = {"TrayCellStatus": "TrayCellsStatus"}
