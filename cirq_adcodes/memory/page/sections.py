"""The report of a memory experiment: its answers and its sections, in order."""

from cirq_adcodes.memory.page import details, gain_sections, prediction_sections
from cirq_adcodes.memory.page.gain_answers import answer_did_it_help, answer_what_limits_it
from cirq_adcodes.memory.page.prediction_answers import answer_did_it_hold, answer_why_it_missed
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.reports.html_page import Answer, Page, describe_origin, describe_versions


def list_answers(results: MemoryResults) -> list[Answer]:
    """The boxes at the top of the page."""
    answers, leading = [answer_did_it_help(results), answer_did_it_hold(results)], results.leading
    if not results.held:
        answers.append(answer_why_it_missed(results))
    # The model's budget says nothing of counts that it misses by as much as the budget's own entries.
    budget = leading.budget
    if budget is not None and (results.held or abs(leading.featured.residual) < budget.code_error[0] / 2):
        answers.append(answer_what_limits_it(leading, budget))
    return answers


def build_memory_page(results: MemoryResults) -> Page:
    """Draws what `finish_results` gave. Nothing is compiled, predicted or fitted here."""
    sections = [
        gain_sections.build_gain_section(results),
        prediction_sections.build_agreement_section(results),
        gain_sections.build_budget_section(results),
        details.build_circuit_section(results),
        prediction_sections.build_drift_section(results),
        gain_sections.build_rival_section(results),
        gain_sections.build_postselection_section(results),
        details.build_lifetime_section(results),
    ]
    if results.syndromes.predicted_frequency.notna().any():
        sections.append(prediction_sections.build_syndrome_section(results))
    sections += [details.build_noise_section(results), details.build_device_section(results)]
    dataset = results.dataset
    return Page(
        f"{dataset.code_name} on {dataset.device.name}",
        describe_origin(dataset),
        list_answers(results),
        sections,
        results.assumptions,
        describe_versions(dataset),
    )
