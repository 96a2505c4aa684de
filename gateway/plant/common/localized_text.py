"""Text in several languages."""

Text = dict[str, str]
"""Text by language, such as `de-DE`. Text in no particular language is under the empty key."""


def plain(text: str) -> Text:
    return {"": text} if text else {}


def as_text(given: str | Text) -> Text:
    return plain(given) if isinstance(given, str) else given


def translate(text: Text, language: str = "", default: str = "") -> str:
    """The text in `language`, or in a sibling of it, or in `default`, or else in the first by its code."""
    if language in text:
        return text[language]
    family = language.partition("-")[0].lower()
    siblings = [code for code in text if family and code.partition("-")[0].lower() == family]
    if not siblings and default in text:
        return text[default]
    return text[min(siblings or text)] if text else ""
