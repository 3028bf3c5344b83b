"""Real and simulated data to try the models on. Each function returns a `Dataset`."""

from spmlm_pymc.datasets.dataset import Dataset
from spmlm_pymc.datasets.population import simulated_smoking
from spmlm_pymc.datasets.real import beijing_land, glasgow_admissions, king_county_health, st_louis_homicides, us_income
from spmlm_pymc.datasets.simulated import simulated_sales, simulated_survey

__all__ = [
    "Dataset", "beijing_land", "glasgow_admissions", "king_county_health", "simulated_sales", "simulated_smoking",
    "simulated_survey", "st_louis_homicides", "us_income",
]  # fmt: skip
