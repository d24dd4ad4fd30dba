"""Put the library's messages, which name flags, config keys and commands, into the words of the app."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.app.forms import Flag
from varsfusi.app.names import COMMANDS, READING_KEYS, SECTIONS, TUNING_FIELDS, choice_name, setting_label
from varsfusi.reporting.words import listed

ONLY_ON_OPEN = ("pixel_size", "image_period", "variable", "axes", "block_frames", "width")
"""The flags whose fields are on the first page alone."""
_OTHER_LABELS = {
    "--method": "model",
    "--center-frequency": "centre frequency",
    "--velocity": "also axial velocity",
    "--pipeline": "pipeline file",
    "-o": "output",
}
_WITHOUT_FIELD = ("--device", "--dpi", "--view", "--plot")
_TERMINAL = " (in a terminal)"

# A name counts only as a word of its own. Within a path, or before a file's ending, it is the user's.
_START = r"(?<![^\s(])"
_END = r"(?![\w/\\-]|\.\w)"
_QUOTED = r"""'[^'\n]*'(?!\w)|"[^"\n]*"(?!\w)"""
_VALUE = rf"""(?:{_QUOTED}|[^\s`]*[^\s`.,;:)])"""
_KEY = r"(?:data|trainer|scale)(?:\.[a-z_]+)+"
_ARGUMENT = rf"--?[a-z][a-z-]*(?:[ =](?!-|(?:and|or|to|for|if|on|first)\b){_VALUE})?|[a-z_.]+={_VALUE}"
_SOURCE = rf"(?:{_QUOTED}|[A-Z]+\b|[^\s`=-][^\s`=]*(?= -)|[^\s`=]*[/.][\w/]+(?![^\s`]*=))"
_KINDS = {
    "kept": rf"(?<!\w)(?:{_QUOTED})",
    "aside": r" \([\w=]+ in Python\)| \(data\.filter_frames\)|, or frame_rate_hz\b|, or the data keys of those names",
    "command": rf"(?:\b(?P<run>[Rr]un) )?{_START}(?P<typed>(?P<tick>`)?varsfusi (?P<name>[a-z]+){_END}"
    rf"(?P<rest>(?(tick)[^`\n]*|(?: {_SOURCE})?(?: (?:{_ARGUMENT}))*))(?(tick)`))",
    "mention": rf"`(?P<mentioned>{'|'.join(COMMANDS)})`",
    "flag": rf"(?:\b(?P<verb>[Pp]ass|[Aa]dd|[Uu]se|[Ll]eave out) )?{_START}(?P<text>--[a-z][a-z-]*){_END}"
    rf"(?: (?P<value>\w[\w.|%-]*(?<![.-])){_END})?",
    "key": rf"{_START}(?P<dotted>[a-z]+(?:\.[a-z_]+)+|output_dir){_END}(?:=(?P<given>{_VALUE}))?",
    "interrupt": r"Ctrl-C(?= ends it)",
    "jargon": r"(?:(?<=single )|(?<=filter's ))(?:flags|keys)\b",
    "method": rf"{_START}(?:svd_[a-z_]+|one_sample|two_sample){_END}",
}
_ANY_KIND = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _KINDS.items())


def _named(label: str) -> str:
    """A field by its label, without the unit."""
    return f"“{label.partition(',')[0]}”"


def _in_case_of(old_verb: str, new_verb: str) -> str:
    return new_verb.capitalize() if old_verb[0].isupper() else new_verb


def _as_placed(match: re.Match[str], words: str) -> str:
    """With a capital, if a page's name comes to start a sentence."""
    starts_sentence = match.start() == 0 or match.string[: match.start()].endswith(". ")
    return re.sub("^the", "The", words) if starts_sentence else words


class Wording:
    """Paths, quoted text and whatever the app has no name for stay as they are."""

    def __init__(self, commands: Mapping[str, Mapping[str, Flag]], has_reading_fields: bool = False) -> None:
        """Unless the page has the fields for reading a file, messages say where those are."""
        self._fields: dict[str, str] = {}
        """How to name the field of each flag and config key."""
        self._flags: dict[str, list[Flag]] = {}
        self._elsewhere: set[str] = set()
        for flags in commands.values():
            for name, flag in flags.items():
                if name in ONLY_ON_OPEN and not has_reading_fields:
                    self._elsewhere.add(_named(flag.label))
                self._flags.setdefault(flag.text, []).append(flag)
                self._fields[flag.text] = _named(flag.label)
                if name in READING_KEYS:
                    self._fields[READING_KEYS[name]] = self._fields[flag.text]
        self._fields |= {name: _named(label) for name, label in (_OTHER_LABELS | TUNING_FIELDS).items()}
        for section in fields(pipeline := Pipeline()):
            where = f" under {SECTIONS[section.name]}" if section.name in SECTIONS else ""
            for item in fields(getattr(pipeline, section.name)):
                self._fields[f"{section.name}.{item.name}"] = _named(setting_label(item.name)) + where

    def __call__(self, message: str, users_texts: Iterable[str] = ()) -> str:
        """`users_texts` are kept wherever they stand, such as a folder that is called `day --run 2`."""
        at_risk = [text for text in users_texts if re.sub(_ANY_KIND, self._reworded, text) != text]
        kept = [re.escape(text) for text in sorted(at_risk, key=len, reverse=True)]
        text = re.sub("|".join([*kept, _ANY_KIND]), self._reworded, message)
        distant = sorted((field for field in self._elsewhere if field in text), key=text.index)
        return f"{text} Find {listed(distant)} on the Open page." if distant else text

    def _reworded(self, match: re.Match[str]) -> str:
        match match.lastgroup:
            case "aside":
                return ""
            case "command":
                return _as_placed(match, self._command(match))
            case "mention":
                return _as_placed(match, COMMANDS[match["mentioned"]].place)
            case "flag":
                return self._flag(match)
            case "key":
                return self._key(match)
            case "interrupt":
                return _named("Stop and save")
            case "jargon":
                return "settings"
            case "method":
                return choice_name(match[0])
        return match[0]

    def _command(self, match: re.Match[str]) -> str:
        """Its page, with the settings that it gives."""
        if match["name"] not in COMMANDS:
            return match[0] + (_TERMINAL if match["tick"] else "")
        settings = []
        for argument in re.findall(rf"(?<!\S)(?:{_ARGUMENT})", match["rest"]):
            name, *value = re.split("[ =]", argument, maxsplit=1)
            is_placeholder = bool(value) and value[0].isupper()
            if name not in ("data.root", *_WITHOUT_FIELD) and not is_placeholder:
                if name in ("--method", "weights") and value and value[0].startswith("svd_"):
                    value = [choice_name(value[0])]
                settings.append(" ".join([self._fields.get(name, name), *value]))
        verb = f"{_in_case_of(match['run'], 'use')} " if match["run"] else ""
        return verb + COMMANDS[match["name"]].place + (f" ({', '.join(settings)})" if settings else "")

    def _flag(self, match: re.Match[str]) -> str:
        verb = match["verb"]
        value = match["value"] or ""
        text = match["text"] if match["text"] in self._flags else match["text"].replace("--no-", "--")
        if text not in self._flags:
            return match[0]
        if text in _WITHOUT_FIELD:
            return match[0] + _TERMINAL
        field = self._fields[text]
        new_verb = "set"
        is_choice = any(value in flag.words for flag in self._flags[text])
        if text == "--method" and is_choice:
            field = _named("method")  # of networks; a reconstruction's is its model
        if text == "--method" and value == "svd":
            field = _named("Run SVD")
            new_verb = "press"
            value = ""
        elif self._flags[text][0].kind is bool:
            new_verb = "tick" if text == match["text"] else "untick"
        elif value.isupper() or value in (flag.metavar for flag in self._flags[text]):
            value = ""
        elif is_choice or (verb and value[:1].isdigit()):
            value = f"{'to' if verb else 'set to'} {choice_name(value)}"
        if verb and verb.lower() == "leave out":
            new_verb = "clear"
        following = re.sub(_ANY_KIND, self._reworded, value)
        return " ".join(filter(None, [verb and _in_case_of(verb, new_verb), field, following]))

    def _key(self, match: re.Match[str]) -> str:
        given = match["given"]
        if match["dotted"] in self._fields:
            has_value = given and not given.isupper()
            return self._fields[match["dotted"]] + (f" set to {given}" if has_value else "")
        is_config_key = re.fullmatch(_KEY, match["dotted"]) and (given or "_" in match["dotted"])
        return match[0] + (_TERMINAL if is_config_key else "")
