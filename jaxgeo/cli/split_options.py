"""The flags that choose a split prior."""

import click

from jaxgeo.cli.options import bundle

splitting = bundle(
    click.option(
        "--split-prior",
        metavar="NAME",
        help="uniform (default), distance, stratified, loo, kfold, block, buffer or intensity; "
        "or, matched to --at or --window, nndm or knndm.",
    ),
    click.option("--at", metavar="FILE", help="The points where a map is wanted."),
    click.option(
        "--window", metavar="REGION", help="Or its outline: XMIN,XMAX,YMIN,YMAX, a polygon or hull."
    ),
    click.option(
        "--groups",
        metavar="COLUMN",
        help="Hold out rows of one value together; site, of one place.",
    ),
    click.option(
        "--holdout",
        metavar="SIZE",
        help="Sites held out: a count, a share such as 25%, or a count for each stratum such as "
        "5,2,1,2. [default: 10%, at most 20]",
    ),
    click.option(
        "--splits", type=int, help="Number of splits. [default: 500; 100 for kfold and block]"
    ),
    click.option("--splits-file", metavar="FILE", help="JSON list of lists of held-out rows."),
    click.option(
        "--strata",
        metavar="RULE",
        help="quadrants, kmeans:K, wombling:K or a column. Each gets its scores.",
    ),
    click.option(
        "--intensity",
        metavar="DIR",
        help="Weight the intensity prior by the --trend in this saved pattern.",
    ),
    click.option("--folds", type=int, help="Folds of kfold, block and knndm. [default: 10]"),
    click.option(
        "--block-size",
        type=float,
        metavar="LENGTH",
        help="Side of a block; km on the globe. [default: about 3 blocks a fold]",
    ),
    click.option(
        "--buffer",
        type=float,
        metavar="LENGTH",
        help="Train on no site this near a held-out one; km on the globe. [default: none; for the "
        "buffer prior, twice the sites' median spacing]",
    ),
)
