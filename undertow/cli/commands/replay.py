"""`undertow replay`."""

from undertow.cli import file_inputs, options
from undertow.cli.configuration import load_settings
from undertow.cli.playing import play


def replay(
    files: file_inputs.Files,
    db: options.OptionalDb = None,
    rate: options.Rate = None,
    rates: options.Rates = None,
    prices: options.Prices = None,
    dividends: options.Dividends = None,
    workers: options.Workers = None,
    as_of: file_inputs.AsOf = None,
    spot: file_inputs.Spot = None,
    underlying: file_inputs.Underlying = None,
    timezone: file_inputs.Timezone = None,
    date_order: file_inputs.DateOrder = None,
    columns: file_inputs.Columns = None,
    positioning: options.Positioning = None,
    trade_rule: options.TradeRule = None,
    smile: options.Smile = None,
    frame: options.Frame = None,
    config: options.Config = None,
    expiry: file_inputs.Expiry = None,
    strike_divisor: file_inputs.StrikeDivisor = None,
    premium_divisor: file_inputs.PremiumDivisor = None,
    open_close: file_inputs.OpenClose = None,
    postgres: options.Postgres = None,
) -> None:
    """Run the flow on files, into DuckDB or PostgreSQL."""
    settings = load_settings(
        config,
        rate=rate,
        rates=rates,
        **options.files(prices, dividends),
        workers=workers,
        positioning=positioning,
        trade_rule=trade_rule,
        smile=smile,
        frame=frame,
        postgres=postgres,
        files=file_inputs.file_settings(
            timezone, date_order, columns, expiry, (strike_divisor, premium_divisor), open_close
        ),
    )
    from undertow.cli.hosting import connected
    from undertow.connectors.files import open_inputs
    from undertow.runtime.precompile import compiling_ahead

    hints = file_inputs.hints(as_of, spot, underlying)
    with connected(settings, db) as database, compiling_ahead():
        with file_inputs.showing_status():
            tapes, settings = open_inputs(files, settings, hints)
        play(tapes, db, settings, postgres=database)
