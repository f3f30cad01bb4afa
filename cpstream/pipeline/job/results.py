"""Read an output folder's tables, whether or not a run is writing to it."""

import os

import polars as pl

from cpstream.io.storage.locations import open_folder
from cpstream.pipeline.store import frames
from cpstream.pipeline.store.snapshot import Snapshot
from cpstream.pipeline.store.state import Manifest, read_committed, read_index


def read(out: str | os.PathLike[str]) -> Snapshot:
    """The tables `segments`, `breaks`, `segment_stats` and `episodes` of an output folder, as polars frames.

    A genomic feed also has `calls` and `samples`.
    They are those of the last run that committed, even while another is writing or after one was killed.
    """
    folder = open_folder(out)

    def snapshot(manifest: Manifest) -> Snapshot:
        index = read_index(folder, manifest)
        if manifest.outdated:
            from cpstream.pipeline.job.assembly import upgraded_tables

            buckets = upgraded_tables(folder, manifest, index)
        else:
            buckets = [
                {name: frames.load(folder, files[name]) for name in frames.TABLES}
                for files in manifest.buckets
            ]
        tables = {name: pl.concat(bucket[name] for bucket in buckets) for name in frames.TABLES}
        ordered = {name: table.sort("series", maintain_order=True) for name, table in tables.items()}
        ordered |= {name: frames.load(folder, file) for name, file in manifest.genomes.items()}
        found = Snapshot(**ordered, _folder=folder, _manifest=manifest, _index=index)
        if manifest.layout.chromosome and not manifest.genomes:
            from cpstream.pipeline.job.calling import upgraded

            return upgraded(found)
        return found

    return read_committed(folder, snapshot)
