from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from varsfusi import limits
from varsfusi.cli import options
from varsfusi.cli.reading import AnyFlags, FrameRate, PixelSize, pixel_size_mm, with_reading_flags
from varsfusi.errors import InputError
from varsfusi.flags import TRAINED_OR_32

Directions = Annotated[
    int | None, Option(metavar="2|8", help="By default the session's or the events', or 2.")
]
Pretrain = Annotated[
    Path | None, Option(metavar="PATH", help="An earlier session's folder, or a series with its events.")
]
TransformFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Moves the earlier day onto today, in place of the automatic fit."),
]
Frozen = Annotated[bool, Option("--frozen", help="Keep the pretrained decoder as it is, and never retrain.")]
Frames = Annotated[
    int, Option(min=2, max=1000, metavar="K", help="IQ frames per window; by default the weights' own.")
]
Host = Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")]
Token = Annotated[str | None, Option(envvar="VARSFUSI_TOKEN", metavar="TEXT", help="What clients must say.")]


def _typed_frames(context: Context, frames: int) -> int:
    source = context.get_parameter_source("frames")
    return TRAINED_OR_32 if source is None or source.name == "DEFAULT" else frames


def serve(
    context: Context,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The session, new or to go on with.")
    ],
    directions: Directions = None,
    pretrain: Pretrain = None,
    transform: TransformFile = None,
    frozen: Frozen = False,
    method: options.Method = "rt",
    frames: Frames = 32,
    frame_rate: FrameRate = None,
    pixel_size: PixelSize = None,
    device: options.Device = "auto",
    host: Host = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 5757,
    token: Token = None,
) -> None:
    """Predict directions from images or IQ that a client sends. Ctrl-C stops it; it resumes when started again."""
    from varsfusi.bmi.decoder import OnlineDecoder
    from varsfusi.bmi.server import Server, check_address, stream_maker
    from varsfusi.io.grid import per_axis
    from varsfusi.signals.transform import read_transform

    check_address(host, token)
    size = pixel_size_mm(pixel_size)
    make_stream = stream_maker(method, _typed_frames(context, frames), frame_rate, device)
    given = read_transform(transform) if transform else None
    decoder = OnlineDecoder(
        output, directions, pretrain, given, per_axis(size, 2) if size else None, frozen=frozen
    )
    with (
        closing(decoder),
        Server(decoder, make_stream, host, port, token) as server,
        suppress(KeyboardInterrupt),
    ):
        status = decoder.status()
        print(f"{status['directions']} directions, {status['trials']} trial(s) so far in {output}")
        print(f"Listening at {host}:{server.port}", flush=True)
        server.serve_forever()


@with_reading_flags
def replay(
    context: Context,
    output: options.OutputFolder,
    source: Annotated[
        Path | None, Argument(metavar="INPUT", help="A Doppler series or IQ; a simulated session by default.")
    ] = None,
    events: options.Events = None,
    directions: Directions = None,
    trials: Annotated[
        int | None,
        Option(
            min=limits.TRIALS.low, max=limits.TRIALS.high, metavar="N", help="The first N; 60 if simulated."
        ),
    ] = None,
    pretrain: Pretrain = None,
    transform: TransformFile = None,
    frozen: Frozen = False,
    method: options.Method = "rt",
    frames: Frames = 32,
    *,
    reading: AnyFlags,
    device: options.Device = "auto",
    host: Host = "127.0.0.1",
    port: Annotated[
        int | None, Option(min=1, max=65535, metavar="N", help="Of a running server; else it starts its own.")
    ] = None,
    token: Token = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Play a recording to a server over a socket, and draw the cumulative accuracy."""
    from varsfusi.bmi import replay as replaying
    from varsfusi.bmi.server import stream_maker

    if port is not None and (pretrain or transform or frozen):
        raise InputError(
            "--pretrain, --transform and --frozen belong to the server", "Give them to `varsfusi bmi serve`."
        )
    if frozen and not pretrain:
        raise InputError("a frozen decoder needs an earlier day to learn from", "Pass --pretrain.")
    replaying.claim_output(output, overwrite, events, pretrain, with_session=port is None)
    opened = reading.anything(source) if source else [replaying.simulated_session(directions, trials, seed)]
    if len(opened) > 1:
        raise InputError(f"holds {len(opened)} recordings", "Give one of them.", source)
    script = replaying.Script.of(opened[0], events, trials)
    if port is None:
        maker = cache(
            lambda: stream_maker(method, _typed_frames(context, frames), reading.frame_rate, device)
        )  # images need no model
        table = script.play_locally(
            output, directions, pretrain, transform, frozen, lambda rate_hz: maker()(rate_hz)
        )
    else:
        table = script.play(port, host, token)
    print(replaying.write_results(table, script, output))
    print(f"Wrote {output / 'accuracy.png'}")
