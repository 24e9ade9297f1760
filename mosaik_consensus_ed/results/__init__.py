"""The result folder: writing it as a run goes, and opening it.

A run hands each interval's status and figures, as a `Record`, to `writer.FolderWriter`. The package
itself opens a folder as a `reader.ResultFolder`, and users open it as `public.Results`.
`docs/reference/results.md` describes every file and column.
"""
