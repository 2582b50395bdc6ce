// Draws a frame in the camera view and in the BEV. Each element of a box has its `data-box`.

const LAYERS = {
  result: "boxes", found: "found", false: "false", missed: "missed", true: "truth",
  lost: "lost tracks", ignored: "not counted", occupancy: "occupied", lidar: "LiDAR",
  "false-cells": "false cells", "missed-cells": "missed cells",
};
const hiddenLayers = new Set(["ignored"]);
const isShown = ({ layer }) => !hiddenLayers.has(layer);

// The frame's boxes that are not hidden, each with its place in the frame's list.
function shownBoxes(frame) {
  return frame.boxes.flatMap((box, index) => {
    // A new track is of interest even where its box does not count.
    const shapes = box.key && box.kind === "ignored" ? box.shapes : box.shapes.filter(isShown);
    return shapes.length ? [{ ...box, index, shapes, hasTag: box.range && shapes[0] === box.shapes[0] }] : [];
  });
}

const tagOf = ({ key, name, range }) => `${key ?? ""} ${name} · ${range}`.trim();

const boundsIn = (view, boxes) =>
  boxes.flatMap(({ shapes }) => shapes).flatMap((shape) => (shape[view] ? [shape[view].bounds] : []));

function outlines(boxes, view) {
  return boxes.flatMap(({ index, shapes }) => shapes.filter((shape) => shape[view]).map((shape) =>
    svg("path", { d: shape[view].path, class: `shape ${shape.layer}`, "data-box": index }))).reverse();
}

function tagged({ index, kind }, elements) {
  return elements ? [svg("g", { class: `tag ${kind}`, "data-box": index }, ...elements)] : [];
}

// A box with a key gets a tag, however far away the room is. The others take what is left.
function cameraTags(boxes, tags) {
  const isCrowded = tags.coverOf(boxes.filter(({ key }) => key).map(tagOf)) > 0.15;
  return boxes.filter(({ hasTag }) => hasTag).flatMap((box) => {
    const corner = box.shapes[0].camera?.bounds ?? [tags.left, tags.bottom];
    const whole = isCrowded ? null : tags.near(tagOf(box), corner, box.key ? 60 : 40);
    return tagged(box, whole ?? (box.key && tags.near(box.key, corner, Infinity)));
  });
}

function drawCamera(frame) {
  const [width, height] = frame.size, view = byId("camera"), boxes = shownBoxes(frame);
  view.setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
  const tags = new Tags(view, [0, 0, width - 1, height - 1], boundsIn("camera", boxes));
  const whole = { x: -0.5, y: -0.5, width, height, preserveAspectRatio: "none" };
  view.replaceChildren(
    ...(frame.image ? [svg("image", { href: frame.image, ...whole })] : []),
    ...frame.overlays.filter((each) => each.camera && isShown(each))
      .map(({ camera, layer }) => svg("image", { href: camera, class: layer, ...whole })),
    ...outlines(boxes, "camera"),
    ...cameraTags(boxes, tags),
    ...((!frame.image && tags.near("No camera image", [0, 0], Infinity)) || []),
  );
}

// The square of the BEV that reaches this far ahead, as its centre and side in metres.
const squareTo = (reach) => ({ x: 0, y: -reach / 2, side: reach });

// That square, grown to hold every box. It grows in steps, so that it seldom moves in play.
function squareAround(frame, reach) {
  const bounds = boundsIn("above", shownBoxes(frame));
  const most = (distance) => Math.ceil(Math.max(0, ...bounds.map(distance)) / (reach / 8)) * (reach / 8);
  const ahead = most(([, top]) => -top), behind = most(([, , , bottom]) => bottom);
  const side = Math.max(reach, ahead + behind, 2 * most(([left, , right]) => Math.max(-left, right)));
  return { x: 0, y: behind - side / 2, side };
}

function drawAbove(frame, { x, y, side }) {
  const view = byId("above"), boxes = shownBoxes(frame);
  const [left, top, right, bottom] = [x - side / 2, y - side / 2, x + side / 2, y + side / 2];
  view.setAttribute("viewBox", `${left} ${top} ${side} ${side}`);
  const tags = new Tags(view, [left, top, right, bottom], boundsIn("above", boxes));

  const step = ticksTo(side, 8)[1], nearest = Math.hypot(clamp(0, left, right), clamp(0, top, bottom));
  const rings = Array.from({ length: (1.5 * side) / step }, (_, n) =>
    Number(((Math.floor(nearest / step) + n + 1) * step).toPrecision(6)));
  const far = rings.at(-1), [leftEdge, rightEdge] = frame.edges;

  const keys = boxes.filter(({ key, hasTag }) => key && hasTag).flatMap((box) => {
    const [from, upper, to, lower] = box.shapes[0].above?.bounds ?? [];
    const isInView = to > left && from < right && lower > top && upper < bottom;
    return tagged(box, isInView && tags.near(box.key, [from, upper], 100));
  });
  const distances = rings.flatMap((r) => {
    const across = clamp(0.8 * r, left, right - tags.widthOf(`${r} m`));
    const up = -Math.sqrt(r * r - across * across);
    return (up > top && up < bottom && tags.near(`${r} m`, [across, up], 9)) || [];
  });
  view.replaceChildren(
    svg("path", { class: "guide", d: `M${leftEdge * far} ${-far}L0 0L${rightEdge * far} ${-far}` }),
    ...rings.map((r) => svg("circle", { class: "guide", r })),
    ...frame.overlays.filter(isShown).map(({ above, layer, reach }) =>
      svg("image", { href: above, class: layer, x: -reach / 2, y: -reach, width: reach, height: reach })),
    ...distances, ...outlines(boxes, "above"), ...keys,
  );
}
