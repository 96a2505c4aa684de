"""The 14 interfaces."""

from plugins.machine_integration import logistics, machines, messages, replies
from plugins.machine_integration.interface import Interface

_ALL = (
    Interface(messages.EqptRun, "Go online, or into tuning mode.", replies.EqptRunReply, write=machines.eqpt_run),
    Interface(messages.EqptAlive, "Send a heartbeat.", replies.EqptAliveReply, write=machines.eqpt_alive),
    Interface(
        messages.EqptStatus,
        "Report the state of the equipment, or of one of its locations.",
        write=machines.eqpt_status,
        topics=lambda request: ["state/" + request.location],
    ),
    Interface(
        messages.EqptAlert,
        "Raise or reset alarms.",
        write=machines.eqpt_alert,
        topics=lambda request: ["alarm/" + alert.alert_code for alert in request.alert_info],
    ),
    Interface(messages.PartUpload, "Mount key parts.", replies.PartUploadReply, write=machines.part_upload),
    Interface(messages.PartDownload, "Take key parts off, with their remaining life.", write=machines.part_download),
    Interface(messages.ICCardCheck, "Look up a card's holder.", replies.ICCardCheckReply, machines.ic_card_check),
    Interface(messages.CellState, "Get the status of cells.", replies.CellStateReply, logistics.cell_state),
    Interface(
        messages.TrayCellsStatus,
        "Get a tray's cells and properties.",
        replies.TrayCellsStatusReply,
        logistics.tray_cells_status,
    ),
    Interface(messages.ProcessApply, "Get an order's route.", replies.ProcessApplyReply, logistics.process_apply),
    Interface(messages.AgingInput, "Take a tray into a process.", replies.AgingInputReply, write=logistics.aging_input),
    Interface(
        messages.AgingOutput,
        "Take a tray out of a process, with each cell's results.",
        write=logistics.aging_output,
        when_refused=logistics.keep_measurements,
    ),
    Interface(messages.TrayCellUnbind, "Take cells out of a tray.", write=logistics.tray_cell_unbind),
    Interface(messages.TrayUnbind, "Empty a tray.", write=logistics.tray_unbind),
)
INTERFACES = {interface.name: interface for interface in _ALL}
OTHER_NAMES = {"TrayCellStatus": "TrayCellsStatus"}
