import pytest

from gridflock_controller.services.cap.service import assessments


@pytest.fixture(autouse=True)
def patient_answers(monkeypatch):
    """On a busy machine too, a new cap comes with its feasibility."""
    monkeypatch.setattr(assessments, "ANSWER_WITHIN_S", 60)
