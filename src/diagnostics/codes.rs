//! Every diagnostic's code. `docs/errors.md` explains each.

macro_rules! codes {
    ($($(#[$note:meta])* $name:ident = $text:literal,)*) => {
        /// The first digit gives the phase: 0 files, 1 syntax, 2 names, 3 values, 4 set-up,
        /// 5 a run, 6 the device.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code {
            $($(#[$note])* $name,)*
        }

        impl Code {
            #[cfg(test)]
            pub const ALL: &[Code] = &[$(Code::$name,)*];

            pub fn text(self) -> &'static str {
                match self {
                    $(Code::$name => $text,)*
                }
            }
        }
    };
}

codes! {
    Unreadable = "E001",
    Unwritable = "E002",
    UnknownFormat = "E003",
    BadTable = "E004",
    NoColumns = "E005",
    Ambiguous = "E006",
    BadFile = "E007",
    BadJournal = "E008",

    Syntax = "E101",
    Misplaced = "E102",
    InvalidSbml = "E103",
    InvalidNetwork = "E104",

    UnknownName = "E201",
    Repeated = "E202",
    Cycle = "E203",
    WrongArguments = "E204",
    NoLocation = "E205",
    TwoReceptions = "E206",

    BadValue = "E301",
    OutOfRange = "E302",
    WrongKind = "E303",
    NotConstant = "E304",
    OverLimit = "E305",
    MissingKey = "E306",
    BoundedTarget = "E307",
    EmptyModel = "E308",
    SbmlFeature = "E309",
    Reversible = "E310",
    NotCounts = "E311",
    NoValue = "E312",
    PepaFeature = "E313",
    NoActivePartner = "E314",

    NoEndTime = "E401",
    BadSetting = "E402",
    Unsupported = "E403",
    TooLarge = "E404",
    UnfitAlgorithm = "E405",
    TooManyEquations = "E406",
    TooManyStates = "E407",
    NoData = "E408",
    Hindsight = "E409",
    UnknownFate = "E410",
    NoPrior = "E411",
    OnlyShare = "E412",

    BadRate = "E501",
    Overflow = "E502",
    BadReception = "E503",
    BadObservable = "E504",
    ClockStalled = "E505",
    Interrupted = "E506",
    BadEvent = "E507",
    ImpossibleMoments = "E508",
    Unsolved = "E509",
    NoPassage = "E510",
    Undecided = "E511",

    NoAdapter = "E601",
    DeviceFailure = "E602",
    SinglePrecision = "E603",
    FullQueue = "E604",

    Unheard = "W101",
    Unreached = "W102",
    UnusedParameter = "W103",
    HiddenParameter = "W104",
    UndefinedTarget = "W105",
    RepeatedEntry = "W106",
    JavaArithmetic = "W107",
    OtherDelivery = "W108",
    UnreadRow = "W109",
    AssumedCounts = "W110",
    IdleEvent = "W111",
    NoSpread = "W112",
    Unsettled = "W113",
    MixedRates = "W114",
    UnreadCommands = "W115",
    Drifting = "W116",
    SkippedRows = "W117",
    Assumed = "W118",
    Unison = "W119",
    TooClose = "W120",
    FewRuns = "W121",
    AddedAgent = "W122",
    NoStateReward = "W123",
    Uninformed = "W124",
    Misfit = "W125",
    FewParticles = "W126",
    Reduced = "W127",
    NegativeRate = "W128",
    FewDigits = "W129",
    ResetAtSample = "W130",
    NothingFires = "W131",
    RepeatedPoint = "W132",
    LongWork = "W133",
    ColumnChoice = "W134",
    OtherPath = "W140",
}
