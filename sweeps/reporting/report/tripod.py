"""Which items of the TRIPOD+AI checklist (Collins et al., 2024) a report covers, and which the author must add."""

from sweeps.ledger.plan import Plan


def covered(plan: Plan) -> dict[str, str]:
    items = {
        "7": "Data preparation",
        "9b": "The predictors",
        "12a to 12c": "Partitioning, the model, its tuning and its internal validation",
        "12e": "Measures and plots of performance",
        "13": "Class imbalance",
        "15": "The model's output and its threshold",
        "21": "The numbers of participants and outcomes",
        "23a": "Performance, with intervals",
    }
    if plan.data.covariates:
        items["20b"] = "The participants' characteristics"
    if plan.by_site:
        items["23b"] = "Performance by site"
    return items


def left_to_the_author(plan: Plan) -> dict[str, str]:
    items = {
        "1 to 4": "Title, abstract, background and objectives",
        "5, 6": "The data's source and dates, the setting, and who was eligible",
        "8": "How the outcome was defined, and who assessed it",
        "9a": "Why these predictors were tried",
        "10, 11": "Why the sample is large enough, and how missing data were handled",
        "14": "Fairness",
        "17 to 19": "Ethics, funding, protocol, sharing, and patient involvement",
        "20a": "The flow of participants",
        "22": "The full model: promote it, and share the registered version",
        "25 to 27": "Interpretation, limitations, and use in care",
    }
    if not plan.data.covariates:
        items["20b"] = "The participants' characteristics. Set data.covariates to add them to this report."
    return items
