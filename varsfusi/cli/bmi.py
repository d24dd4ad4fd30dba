import secrets
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.errors import InputError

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
Frames = Annotated[int, Option(min=2, max=1000, metavar="K", help="IQ frames per window.")]
Host = Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")]
Token = Annotated[str | None, Option(envvar="VARSFUSI_TOKEN", metavar="TEXT", help="What clients must say.")]


def serve(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The session, new or to go on with.")
    ],
    directions: Directions = None,
    pretrain: Pretrain = None,
    transform: TransformFile = None,
    method: options.Method = "rt",
    frames: Frames = 32,
    frame_rate: options.FrameRate = None,
    pixel_size: options.PixelSize = None,
    device: options.Device = "auto",
    host: Host = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 5757,
    token: Token = None,
) -> None:
    """Predict directions from images or IQ that a client sends. Ctrl-C stops it; it resumes when started again."""
    from varsfusi.bmi.decoder import OnlineDecoder
    from varsfusi.bmi.server import Server, check_address, stream_maker
    from varsfusi.io.open import per_axis
    from varsfusi.signals.transform import read_transform

    check_address(host, token)
    size = options.pixel_size_mm(pixel_size)
    make_stream, given = (
        stream_maker(method, frames, frame_rate, device),
        read_transform(transform) if transform else None,
    )
    decoder = OnlineDecoder(output, directions, pretrain, given, per_axis(size, 2) if size else None)
    with (
        closing(decoder),
        Server(decoder, make_stream, host, port, token) as server,
        suppress(KeyboardInterrupt),
    ):
        status = decoder.status()
        print(f"{status['directions']} directions, {status['trials']} trial(s) so far in {output}")
        print(f"Listening at {host}:{server.port}", flush=True)
        server.serve_forever()


def replay(
    output: options.OutputFolder,
    source: Annotated[
        Path | None, Argument(metavar="INPUT", help="A Doppler series or IQ; a simulated session by default.")
    ] = None,
    events: options.Events = None,
    directions: Directions = None,
    trials: Annotated[
        int | None, Option(min=1, max=10_000, metavar="N", help="The first N; 60 if simulated.")
    ] = None,
    pretrain: Pretrain = None,
    transform: TransformFile = None,
    method: options.Method = "rt",
    frames: Frames = 32,
    frame_rate: options.FrameRate = None,
    pixel_size: options.PixelSize = None,
    block_period: options.BlockPeriod = None,
    image_period: options.ImagePeriod = None,
    variable: options.Variable = None,
    axes: options.Axes = None,
    block_frames: options.BlockFrames = None,
    width: options.Width = None,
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
    from varsfusi.bmi.decoder import OnlineDecoder
    from varsfusi.bmi.protocol import Client
    from varsfusi.bmi.server import stream_maker
    from varsfusi.io.atomic import claim_results
    from varsfusi.io.axes import ReadOptions
    from varsfusi.io.describe import open_any
    from varsfusi.io.events import events_for
    from varsfusi.io.recording import Recording
    from varsfusi.io.series import DopplerSeries
    from varsfusi.io.tables import write_table
    from varsfusi.reporting.figures import save_figure
    from varsfusi.signals.transform import read_transform

    session = output / "session"
    if port is not None and (pretrain or transform):
        raise InputError(
            "--pretrain and --transform belong to the server", "Give them to `varsfusi bmi serve`."
        )
    if pretrain is not None and port is None and pretrain.resolve() == session.resolve():
        raise InputError(
            "is the session to pretrain on, and would be lost", "Choose another output.", session
        )
    claim_results(
        output, overwrite, ("replay.csv", "accuracy.png", *["session/*.json"] * (port is None)), [events]
    )
    found: Sequence[Recording | DopplerSeries]
    if source is None:
        from varsfusi.simulation.series import Brain, SimulatedRun

        task = "saccade8" if directions == 8 else "saccade"
        found = [SimulatedRun.draw(Brain.draw((64, 64), task, 0.03, seed), task, trials or 60, seed).series()]
    else:
        known = {"frame_rate_hz": frame_rate, "block_period_s": block_period}
        reading, size = ReadOptions(variable, axes, block_frames, width), options.pixel_size_mm(pixel_size)
        found = open_any(source, reading, image_period, pixel_size_mm=size, **known)
    if len(found) > 1:
        raise InputError(f"holds {len(found)} recordings", "Give one of them.", source)
    data = found[0]
    script = replaying.Script.of(data, events_for(source or output, events, getattr(data, "events", None)))
    script.trials = script.trials[:trials]
    described = script.source if isinstance(script.source, DopplerSeries) else script.source.acquisition
    with ExitStack() as stack:
        if port is None:
            given, token = read_transform(transform) if transform else None, secrets.token_hex()
            maker = cache(lambda: stream_maker(method, frames, frame_rate, device))  # images need no model
            shutil.rmtree(session, ignore_errors=True)
            decoder = OnlineDecoder(
                session,
                directions or script.directions,
                pretrain,
                given,
                described.pixel_size_mm,
                getattr(described, "affine", None),
            )
            host, port = (
                "127.0.0.1",
                stack.enter_context(replaying.local_server(decoder, lambda hz: maker()(hz), token)),
            )
        table = script.play(stack.enter_context(closing(Client(port, host, token))))
    title = (source.name if source else "Replay") + " (simulated)" * described.simulated
    write_table(output / "replay.csv", table.assign(simulated=described.simulated))
    save_figure(replaying.progress_figure(table, title), output / "accuracy.png")
    last, reached = table.iloc[-1], replaying.trials_to_significance(table)
    if table["prediction"].notna().any():
        outcome = f"It stays above chance from trial {reached}." if reached else "That is within chance."
        print(
            f"{title}: {last['accuracy']:.1%} of {table['prediction'].count()} predictions are right. {outcome}"
        )
    else:
        print(f"{title}: {len(table)} trial(s) are too few to train on.")
    print(f"Wrote {output / 'accuracy.png'}")
