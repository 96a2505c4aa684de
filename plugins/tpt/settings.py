"""The `[tpt]` table."""

from gateway.config.settings import Count, Duration, check_code_page
from gateway.plugin import Section


class TptSettings(Section, frozen=True):
    """The `[tpt]` table."""

    command_timeout_s: Duration = 10
    code_page: str = "cp950"
    keepalive_s: Count = 60
    name_conflict_s: Duration = 300

    def __post_init__(self) -> None:
        check_code_page(self.code_page)
