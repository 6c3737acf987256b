import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from gpureg import InputError
from gpureg.quality.pictures.movie import save_movie


def frames():
    """Darker to brighter, in each form that a frame may take, with odd and changing sizes."""
    yield np.full((31, 45, 4), 20, np.uint8)
    yield np.full((31, 45), 120 / 255)
    yield np.full((62, 90, 3), 220, np.uint8)


def test_a_gif_has_the_frames_in_order(tmp_path):
    save_movie(frames(), tmp_path / "run.GIF", fps=5)
    with Image.open(tmp_path / "run.GIF") as movie:
        greys = [frame.convert("L").getpixel((20, 15)) for frame in ImageSequence.Iterator(movie)]
        assert (greys, movie.size, movie.info["duration"]) == ([20, 120, 220], (45, 31), 200)


def test_an_mp4_has_the_frames_in_order(tmp_path):
    save_movie(frames(), tmp_path / "-Müller 脑 (1).mp4", fps=5)
    about, *found = imageio_ffmpeg.read_frames(str(tmp_path / "-Müller 脑 (1).mp4"))
    assert (about["size"], about["fps"]) == ((46, 32), 5)
    greys = [np.median(np.frombuffer(frame, np.uint8)) for frame in found]
    assert greys == pytest.approx([20, 120, 220], abs=4)


@pytest.mark.parametrize("name", ["run.gif", "run.mp4"])
def test_a_movie_that_fails_leaves_the_old_one(tmp_path, name):
    (tmp_path / name).write_text("old")
    for given, message in ([], "no frames"), ([*frames(), np.zeros(5)], "must be a grey"):
        with pytest.raises(InputError, match=message):
            save_movie(given, tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
