"""The 14 interfaces."""

from plugins.machine_integration import equipment_handlers, messages, replies, tray_handlers
from plugins.machine_integration.interface import Interface, Kind

_ALL = (
    Interface(
        messages.EqptRun,
        Kind.LOGIN,
        "Go online, or into tuning mode.",
        replies.EqptRunReply,
        write=equipment_handlers.eqpt_run,
    ),
    Interface(
        messages.EqptAlive,
        Kind.HEARTBEAT,
        "Send a heartbeat.",
        replies.EqptAliveReply,
        write=equipment_handlers.eqpt_alive,
    ),
    Interface(
        messages.EqptStatus,
        Kind.STATE,
        "Report the state of the equipment, or of one of its locations.",
        write=equipment_handlers.eqpt_status,
        topics=lambda request: ["state/" + request.location],
    ),
    Interface(
        messages.EqptAlert,
        Kind.STATE,
        "Raise or reset alarms.",
        write=equipment_handlers.eqpt_alert,
        topics=lambda request: ["alarm/" + alert.alert_code for alert in request.alert_info],
    ),
    Interface(
        messages.PartUpload,
        Kind.RECORD,
        "Mount key parts.",
        replies.PartUploadReply,
        write=equipment_handlers.part_upload,
    ),
    Interface(
        messages.PartDownload,
        Kind.RECORD,
        "Take key parts off, with their remaining life.",
        write=equipment_handlers.part_download,
    ),
    Interface(
        messages.ICCardCheck,
        Kind.QUERY,
        "Look up a card's holder.",
        replies.ICCardCheckReply,
        equipment_handlers.ic_card_check,
        after_reply=equipment_handlers.record_card_check,
    ),
    Interface(
        messages.CellState, Kind.QUERY, "Get the status of cells.", replies.CellStateReply, tray_handlers.cell_state
    ),
    Interface(
        messages.TrayCellsStatus,
        Kind.QUERY,
        "Get a tray's cells and properties.",
        replies.TrayCellsStatusReply,
        tray_handlers.tray_cells_status,
    ),
    Interface(
        messages.ProcessApply,
        Kind.QUERY,
        "Get an order's route.",
        replies.ProcessApplyReply,
        tray_handlers.process_apply,
    ),
    Interface(
        messages.AgingInput,
        Kind.RECORD,
        "Take a tray into a process.",
        replies.AgingInputReply,
        write=tray_handlers.aging_input,
        precheck=tray_handlers.refuse_too_many_cells,
    ),
    Interface(
        messages.AgingOutput,
        Kind.RECORD,
        "Take a tray out of a process, with each cell's results.",
        write=tray_handlers.aging_output,
        when_refused=tray_handlers.keep_measurements,
    ),
    Interface(messages.TrayCellUnbind, Kind.RECORD, "Take cells out of a tray.", write=tray_handlers.tray_cell_unbind),
    Interface(messages.TrayUnbind, Kind.RECORD, "Empty a tray.", write=tray_handlers.tray_unbind),
)
INTERFACES = {interface.name: interface for interface in _ALL}
OTHER_NAMES = {"TrayCellStatus": "TrayCellsStatus"}
