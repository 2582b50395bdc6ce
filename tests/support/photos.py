"""A small folder of photographs in COCO's format, drawn here."""

import json

import cv2
import numpy as np

PERSON = [60, 30, 50, 140]  # x, y, width, height
PERSON_GREY = 250


def write_photos(folder, count=3):
    """Dark noise, with one bright person in each photograph but the last."""
    (folder / "images").mkdir(parents=True)
    rng, images, notes = np.random.default_rng(0), [], []
    x, y, width, height = PERSON
    outline = [x, y, x + width, y, x + width, y + height, x, y + height]
    for number in range(count):
        image = cv2.blur(rng.integers(0, 120, (240, 320), np.uint8), (3, 3))
        if number < count - 1:
            image[y : y + height, x : x + width] = PERSON_GREY
            note = {"image_id": number, "category_id": 7, "bbox": PERSON, "iscrowd": 0}
            notes.append(note | {"segmentation": [outline]})
        cv2.imwrite(str(folder / f"images/{number}.png"), image)
        images.append({"id": number, "file_name": f"{number}.png"})
    listing = {"categories": [{"id": 7, "name": "person"}], "images": images, "annotations": notes}
    (folder / "instances.json").write_text(json.dumps(listing))
    return folder
