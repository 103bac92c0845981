"""Ways into the package's records that several tests share."""

from sds_nb import Fit
from sds_nb.analysis.cutoff import cohort_mcid
from sds_nb.analysis.model.mcid_table import estimate_all, headline, mcid_table
from sds_nb.checks.doubts import notes_by_term, warnings_of


def general_warnings(cohort):
    return warnings_of(doubt for doubt in cohort.doubts if doubt.qualifies_all)


def term_notes(cohort):
    return notes_by_term(cohort.doubts)


def headline_of(cohort, **how):
    return headline(cohort, estimate_all(cohort, **how), cohort.doubts)


def table_of(cohort, resamples=1000, **how):
    roc = cohort_mcid(cohort, resamples=resamples)
    return mcid_table(cohort, estimate_all(cohort, resamples=resamples, **how), roc)


def counted_in(model, *by, **options):
    return Fit(model).responders(*by, **options)
