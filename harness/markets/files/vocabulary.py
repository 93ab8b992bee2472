"""The headings that data vendors use. They are matched by letters and digits, in lower case."""

import re
from typing import NamedTuple


class VendorField(NamedTuple):
    kind: str | None  # as --kind, or "any-returns" for an unknown unit; None for other data
    spellings: str


# In order of preference. CRSP's and Compustat's prices are not adjusted, so they come last.
FIELDS = {
    "adjusted close": VendorField(
        "prices", "adjclose adjusted totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex"
    ),
    "close": VendorField(
        "prices",
        "close closelast pxlast lastprice closeprice closingprice priceclose trdprc1 zamkniecie "
        "schlusskurs",
    ),
    "last": VendorField("prices", "last"),
    "price": VendorField("prices", "price"),
    "total return": VendorField("returns", "mthret dlyret"),
    "total return in percent": VendorField(
        "percent-returns", "trt1m daytodaytotreturngrossdvds daytodaytotreturnnetdvds"
    ),
    "return": VendorField("any-returns", "return returns ret totalreturn"),
    "log return": VendorField("log-returns", "logret logreturn logreturns lnret lnreturn"),
    "return without dividends": VendorField("returns", "retx mthretx dlyretx"),
    "price as traded": VendorField(
        "prices", "prc mthprc dlyprc dlyclose prccd prccm prccq prccf prccc"
    ),
    "split factor": VendorField(
        None, "cfacpr mthcumfacpr dlycumfacpr ajexdi ajexm ajexq adjexf adjexc ajex"
    ),
    "dividend factor": VendorField(None, "trfd trfm"),
    "adjustment factor": VendorField(
        None, "adjfactor factor splitfactor splitcoefficient splitratio"
    ),
    "delisting return": VendorField(None, "dlret"),
    "other": VendorField(
        None,
        "open high low volume vol change dividends stocksplits capitalgains adjopen adjhigh adjlow "
        "adjvolume turnover trades shares sharesoutstanding marketcap vwap bid ask openint time "
        "pxopen pxhigh pxlow pxvolume pxbid pxask pxmid curmktcap chgpct1d shrout "
        "otwarcie najwyzszy najnizszy wolumen",
    ),
}
AS_TRADED = ("close", "last", "price", "price as traded")
# These could as well be tickers, unless something else shows that they are fields.
LIKE_TICKERS = ("adjusted", "last", "ret", "return", "returns", "prc", "retx")
LIKE_ASSETS = ("shares", "trades", "turnover", "bid", "ask")
NAMELESS = ("value", "nav", "level")  # an asset under such a heading is named after its file

DATES = ("date", "datadate", "caldt", "mthcaldt", "dlycaldt")
CRSP_IDS = ("permno", "lpermno")
PERMANENT_IDS = (*CRSP_IDS, "gvkey")
SHARE_CLASSES = ("iid",)
TICKERS = ("ticker", "symbol", "tic")
ASSET_WORDS = (*TICKERS, "asset", "stock", "security")
SYMBOLS = (*ASSET_WORDS, "code", "isin", "ric", "cusip", "name", "id")

# CRSP's reasons for a missing return.
LETTER_CODES = frozenset(dot + letter for dot in ("", ".") for letter in "ABCDEPST")
NUMBER_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)

LOG_RETURNS = re.compile(
    r"(?i)(?<![a-z])(?:log|ln)(?:arithmic)?[-_. (]*ret(?:urn)?s?\)?(?![a-z])|continuously "
    r"compounded"
)
IN_PERCENT = re.compile(
    r"(?i)^(?!.*(?:decimal|fraction|multiply|not in))"
    r".*(?:\bin (?:per ?cent\b|%)|\(%\)|\bpercent(?:age)? returns)"
)
NOT_DATA = ("readme", "license", "licence", "changelog", "disclaimer")  # names of files
INDICES = re.compile(
    r"(?:sp|sandp|ftse|russell|nikkei|nasdaq|cac|dax|asx|csi|(?:euro)?stoxx|stxe)[0-9]{2,4}|spx|gspc|djia|sx5e"
    r"|(?:price|market)?index|benchmark|market|mkt(?:rf)?|[ve]wret[dx]|sprtrn|msci(?:world|acwi|em)"
)
RATES = re.compile(
    r"riskfree.*|rfrate|.*tbills?.*|(?:dgs|dtb|tb)[0-9]+[a-z]*|irx|tnx|fedfunds|sofr|.*(?:libor|euribor).*"
)

_BY_SPELLING = {word: name for name, field in FIELDS.items() for word in field.spellings.split()}
_RANKS = {word: place for place, word in enumerate(_BY_SPELLING)}
_LONGEST_TICKER = 4  # letters: LOW and OPEN may be tickers, but VOLUME is not
_OTHER_PRICES = "open|high|low|bid|ask|prev|avg|average"
_APPLIES_TO = {
    "split factor": ("price as traded",),
    "dividend factor": ("price as traded",),
    "adjustment factor": ("close", "last", "price", None),
    "delisting return": ("return",),
}


def normalized(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower())


def field_of(heading: str) -> str | None:
    """Return the key of FIELDS that the heading stands for, or None."""
    word = normalized(heading)
    if word not in _BY_SPELLING and "adj" in word and "unadj" not in word:
        if "factor" in word:
            return "adjustment factor"
        if re.search("clos|price|prc", word):
            is_close = not re.search("prev|preclos" if "clos" in word else _OTHER_PRICES, word)
            return "adjusted close" if is_close else "other"
    return _BY_SPELLING.get(word)


def rank(heading: str | None) -> int:
    """Rank the spellings of one field, best first. A spelling that is not listed comes last."""
    return _RANKS.get(normalized(heading or ""), len(_RANKS))


def adjusts(heading: str | None, of_values: str | None) -> bool:
    """Whether the column under `heading` is a factor for the column under `of_values`."""
    return field_of(of_values or "") in _APPLIES_TO.get(field_of(heading or "") or "", ())


def is_other_field(heading: str) -> bool:
    """Whether it heads data such as Volume. LOW and OPEN do not count, as they are tickers."""
    field = field_of(heading)
    is_ticker = heading.isupper() and len(heading) <= _LONGEST_TICKER
    is_name = is_ticker or normalized(heading) in LIKE_ASSETS
    return field is not None and kind_of_field(field) is None and not is_name


def kind_of_field(field: str | None) -> str | None:
    return FIELDS[field].kind if field else None
