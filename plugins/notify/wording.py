"""The text of a notification, in English or Chinese."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from plugins.notify.problems import Problem
from plugins.notify.settings import KINDS, Language

_WORDS: dict[Language, dict[str, str]] = {
    "en": {
        "offline": "{name} is offline since {since}",
        "offline over": "{name} is back online; it was offline from {since} to {ended}",
        "alarm": "{name} has the alarm {code} since {since}",
        "alarm over": "{name}: the alarm {code} is over; it lasted from {since} to {ended}",
        "stuck": "Destination {name} takes nothing since {since}",
        "stuck over": "Destination {name} is no longer stuck; it took nothing from {since} to {ended}",
        "text": ": {text}",
        "open": "{count} to attend to",
        "over": "{count} resolved",
        "more": "… and {count} more; see the console",
    },
    "zh": {
        "offline": "{name} 自 {since} 起离线",
        "offline over": "{name} 已恢复在线，离线时间 {since} 至 {ended}",
        "alarm": "{name} 自 {since} 起报警 {code}",
        "alarm over": "{name} 的报警 {code} 已解除，报警时间 {since} 至 {ended}",
        "stuck": "转发目标 {name} 自 {since} 起受阻",
        "stuck over": "转发目标 {name} 已恢复，中断时间 {since} 至 {ended}",
        "text": "：{text}",
        "open": "{count} 项待处理",
        "over": "{count} 项已恢复",
        "more": "……另有 {count} 项，请查看控制台",
    },
}
# What chat services act on even in plain text: mentions and links. Apprise escapes HTML and Markdown.
_MARKUP = re.compile(r"<(?=at\b|a\s|[!@#]|\w+:)|@(?=all\b|everyone|here\b|channel\b|所有人)", re.IGNORECASE)
_FULL_WIDTH = 0xFEE0  # from an ASCII character to its full-width form
_LONGEST_FIELD = 200
_ROOM_FOR_MORE = 50


class Notification(NamedTuple):
    """One message. It `is_good_news` if all that it tells of is over."""

    title: str
    body: str
    is_good_news: bool


def compose(
    news: Sequence[Problem], gateway_id: str, zone: tzinfo, language: Language, most_bytes: int
) -> Notification:
    """One line for each problem, as far as they fit, with those that are still there first."""
    words, over = _WORDS[language], sum(bool(each.ended) for each in news)
    counts = [words[key].format(count=count) for key, count in (("open", len(news) - over), ("over", over)) if count]
    title = f"{gateway_id}: {', '.join(counts)}"
    lines: list[str] = []
    room = most_bytes - len(title.encode()) - _ROOM_FOR_MORE
    for problem in sorted(news, key=lambda each: (bool(each.ended), KINDS.index(each.kind), each.since, each.name)):
        line = describe(problem, zone, language)
        room -= len(line.encode()) + 1
        if room < 0 and lines:
            lines.append(words["more"].format(count=len(news) - len(lines)))
            break
        lines.append(line)
    return Notification(title, "\n".join(lines), over == len(news))


def describe(problem: Problem, zone: tzinfo, language: Language) -> str:
    words = _WORDS[language]
    since, ended = (f"{datetime.fromtimestamp(each, zone):%m-%d %H:%M}" for each in (problem.since, problem.ended))
    template = words[problem.kind + (" over" if problem.ended else "")]
    if problem.text and (problem.kind == "alarm" or not (problem.ended and problem.is_told)):
        template += words["text"]
    fields = {"name": problem.name, "code": problem.code, "text": problem.text}
    return template.format(since=since, ended=ended, **{key: _plain(text) for key, text in fields.items()})


def _plain(text: str) -> str:
    """A device's text on one line, with nothing in it that a chat would act on."""
    line = " ".join("".join(each if each.isprintable() else " " for each in text[:_LONGEST_FIELD]).split())
    return _MARKUP.sub(lambda found: chr(ord(found[0]) + _FULL_WIDTH), line)
