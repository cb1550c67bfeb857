"""``torchplmix fit``: fit, select and summarise. ``torchplmix show``: the same for a saved fit."""

import argparse
from typing import Any

import torchplmix as plm
from torchplmix.cli.messages import say
from torchplmix.cli.outputs import check_outputs
from torchplmix.cli.reading import add_reading_options, read_files
from torchplmix.cli.sampling import add_sampling_options, counts, flag, given, sampling_options
from torchplmix.models import LENGTHS, PROCESSES

__all__ = ["register"]

CRITERIA = ("DIC1", "DIC2", "BPIC1", "BPIC2", "BICM1", "BICM2", "BIC", "WAIC", "LOO")

_ANY_PROCESS = " or ".join(PROCESSES)
_FOR_THE_SAMPLER = ("ess", "max_seconds", "sampler", "draws", "burn_in", "chains", "keep", "dtype")


def register(commands: Any) -> None:
    """Add the commands to argparse's subparsers."""
    parser = commands.add_parser(
        "fit",
        help="fit mixtures and choose among them",
        description="Fit mixtures to each file, then print the criteria and the chosen model.",
    )
    parser.add_argument(
        "--components",
        type=lambda text: text if text in PROCESSES else counts(text),
        required=True,
        metavar="G",
        help=f"such as 3 or 1-6; or {_ANY_PROCESS}, to infer the number in one run",
    )
    parser.add_argument(
        "--most", type=int, metavar="G", help=f"with {_ANY_PROCESS}, the most components"
    )
    parser.add_argument(
        "--lengths", choices=LENGTHS, help="whether the model explains how many items are ranked"
    )
    parser.add_argument("--map", action="store_true", help="run EM alone, and choose by BIC")
    _add_output_options(parser).add_argument(
        "--save", metavar="FILE", help="save the fit, for `show` or torchplmix.load"
    )
    add_sampling_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=_fit)

    parser = commands.add_parser("show", help="print a saved fit")
    parser.add_argument("file", metavar="FILE", help="a fit saved by --save or Fit.save")
    _add_output_options(parser)
    parser.set_defaults(run=_show)


def _add_output_options(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--criterion", choices=CRITERIA, help="what chooses G (default: BPIC1)")
    group.add_argument("--check", action="store_true", help="add the posterior predictive checks")
    group.add_argument("--json", action="store_true", help="print JSON, for programs")
    group.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")
    group.add_argument(
        "--assignments", metavar="FILE", help="write each ranker's component, as CSV"
    )
    return group


def _fit(args: argparse.Namespace) -> None:
    _refuse_unused(args)
    check_outputs(args, args.files)
    from torchplmix.cli.delivery import deliver
    from torchplmix.distributed import is_first_rank

    components = args.components
    if isinstance(components, str):
        components = plm.Unknown(components, **given(args, "most"))
    options = sampling_options(args) | given(args, "lengths", "covariates")
    fitted = (plm.fit_map if args.map else plm.fit)(read_files(args), components, **options)
    if is_first_rank():
        deliver(fitted, args)


def _show(args: argparse.Namespace) -> None:
    check_outputs(args, [args.file])
    from torchplmix.cli.delivery import deliver

    fitted = plm.load(args.file)
    fitted.select(args.criterion)  # a criterion that the fit lacks is refused once, here
    for text in fitted.warnings:
        say("warning", text)
    deliver(fitted, args)


def _refuse_unused(args: argparse.Namespace) -> None:
    is_unknown = isinstance(args.components, str)
    sampling = list(given(args, *_FOR_THE_SAMPLER))
    sampling += ["check"] * args.check + ["criterion"] * (args.criterion not in (None, "BIC"))
    if args.map and sampling:
        raise ValueError(f"{flag(sampling[0])} needs the sampler, which --map does not run")
    if args.map and is_unknown:
        raise ValueError(f"--components {args.components} needs the sampler: leave out --map")
    if args.most is not None and not is_unknown:
        raise ValueError(f"--most is only for --components {_ANY_PROCESS}")
    if args.criterion and is_unknown:
        raise ValueError(
            f"with --components {args.components} the posterior mode chooses, not --criterion"
        )
    if args.length_concentration is not None and not LENGTHS.get(args.lengths):
        modelled = " or ".join(filter(LENGTHS.get, LENGTHS))
        raise ValueError(f"--length-concentration is only for --lengths {modelled}")
    if args.effect_sd is not None and not given(args, "covariates"):
        raise ValueError("--effect-sd is only for --covariates")
