"""Basis factorisation and tenders beside the L-shaped method: whole processes, on one thread."""

from harness import PARDECOMP, header, parser, row, timed, warm_up

METHODS = ("lshaped", "factorization", "tenders")
PROBLEMS = {"lands": [], "pgp2": [], "gbd": [], "20term": ["--samples", 50]}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=20, help="seconds until a run is cut off")
    arguments = options.parse_args()
    warm_up()
    header("problem", *(f"`{method}`" for method in METHODS))
    for name, more in PROBLEMS.items():
        command = [*PARDECOMP, "solve", arguments.smps / "sampling" / name, *more, "--threads", 1]
        runs = [timed([*command, "--json", "--method", own], arguments.limit) for own in METHODS]
        cells = (
            f"{own.seconds:.2f} s"
            if own.output
            else f"> {arguments.limit:g} s"
            if own.is_cut_off
            else "fails"
            for own in runs
        )
        row(" ".join([name, *map(str, more)]), *cells)
