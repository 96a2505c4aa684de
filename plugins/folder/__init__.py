"""`kind = "folder"`: the rows of the result files that testers and cyclers leave in a folder or on a share."""

from gateway.plugin import Plugin, SourceKind
from plugins.folder.settings import FolderSettings
from plugins.folder.source import FolderSource

plugin = Plugin(sources={"folder": SourceKind(FolderSettings, FolderSource)})
