"""The detection heads. To add one, write a file like pixor.py and name its config here."""

from stereo3d_models.papers.heads import base, centerness, pixor, second

HEADS: dict[str, type[base.HeadConfig]] = {
    "pixor": pixor.PixorConfig,
    "centerness": centerness.CenternessConfig,
    "second": second.SecondConfig,
}
