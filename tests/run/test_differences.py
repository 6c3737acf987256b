"""What is said to differ between two runs."""

from gpureg.run.differences import preset_differences
from gpureg.run.preset import Preset


def test_stages_and_values_are_told_with_what_they_were():
    before = Preset.of("flow").with_settings({"flow.step": 0.5})
    after = Preset.of("rigid,flow").with_settings({"flow.step": 0.25})
    assert preset_differences(before, before) == []
    assert preset_differences(after, before) == [
        "stages rigid, flow (were flow)",
        "flow step 0.25 (was 0.5)",
    ]
