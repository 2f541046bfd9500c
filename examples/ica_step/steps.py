"""Remove blinks by independent component analysis. Each recording gets a decomposition of its own."""

import mne


def remove_blinks(raw: mne.io.BaseRaw, threshold: float = 0.9) -> mne.io.BaseRaw:
    """Subtract the components whose correlation with Fp1 is above `threshold`."""
    ica = mne.preprocessing.ICA(n_components=0.999, method="infomax", max_iter=100, random_state=0)
    ica.fit(raw.copy().filter(1.0, None))  # Slow drifts spoil the decomposition.
    blinks, _ = ica.find_bads_eog(raw, ch_name="Fp1", measure="correlation", threshold=threshold)
    return ica.apply(raw, exclude=blinks)
