"""`jaxgeo devices`."""

import json

import click

import jaxgeo
from jaxgeo.cli import options


@click.command("devices")
@options.as_json
def command(as_json: bool) -> None:
    """Show the devices, precision and memory that will be used."""
    from jaxgeo.results.display import Section
    from jaxgeo.results.store import FORMAT
    from jaxgeo.runtime.hosts import is_writer

    found = jaxgeo.devices()
    note = (
        f"Platform {found['platform']}; {found['hosts']} host(s) with {found['workers']} worker(s) "
        f"each; {found['precision']}; memory budget {found['memory_bytes'] / 2**30:.3g} GiB."
    )
    rows = [list(device.values()) for device in found["devices"]]
    if is_writer():
        table = Section(header=["device", "kind", "host"], rows=rows, note=note)
        click.echo(json.dumps({"format": FORMAT, **found}) if as_json else table.text())
