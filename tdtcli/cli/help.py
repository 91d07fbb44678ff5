"""Help that lists a command's options under headings, the everyday ones first."""

import click

from tdtcli.options.declaration import declared
from tdtcli.options.hints import Hints

# An option that is named nowhere goes under the last heading.
_HEADINGS = {
    "Everyday options": (
        "solver", "component", "sim_dt", "wavelet", "output", "out_dir", "force", "as_json",
    ),
    "When the samples were taken": ("every", "dt", "t0", "lag", "averaged", "solver_version"),
    "The finer run": ("finer_solver", "finer_sim_dt", "finer_every", "finer_dt"),
    "Whether the correction helps on your grid": ("cell", "space_order", "speed"),
    "Time stepping other than leapfrog": ("scheme", "stencil", "quality"),
    "The result": ("out_format", "out_dt", "out_samples", "out_t0", "fmax", "taper"),
    "Input that tdt cannot work out for itself": tuple(declared(Hints)),
    "Many files": ("jobs", "resume", "scheduler"),
    "Other options": (),
}  # fmt: skip


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            option.name: option.get_help_record(ctx)
            for option in self.get_params(ctx)
            if isinstance(option, click.Option)
        }
        for heading, names in _HEADINGS.items():
            rows = [row for name in names or list(records) if (row := records.pop(name, None))]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
