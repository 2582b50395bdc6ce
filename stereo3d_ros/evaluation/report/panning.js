// Pans and zooms a square view by mouse, touch, keys and buttons.

class Panning {
  // `whole` gives the square that is shown until the user moves it, and `redraw` follows a move.
  constructor(view, whole, redraw) {
    Object.assign(this, { view, whole, redraw, moved: null, wasDragged: false });
    this.followPointers();
    view.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return; // the wheel alone scrolls the page; a touchpad's pinch has Ctrl
      event.preventDefault();
      this.zoom(2 ** clamp(-event.deltaY / 100, -0.5, 0.5), event);
    }, { passive: false });
    const zoomIn = () => this.zoom(2), zoomOut = () => this.zoom(1 / 2), fit = () => this.moveTo(null);
    onKeys(view, {
      ArrowLeft: () => this.pan(-0.1, 0), ArrowRight: () => this.pan(0.1, 0),
      ArrowUp: () => this.pan(0, -0.1), ArrowDown: () => this.pan(0, 0.1),
      "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit,
    });
    byId("zoom").onclick = zoomIn;
    byId("zoom-out").onclick = zoomOut;
    byId("fit").onclick = fit;
  }

  get square() {
    return this.moved ?? this.whole();
  }

  moveTo(square) {
    this.moved = square;
    this.view.classList.toggle("moved", square !== null);
    this.redraw();
  }

  // By shares of the side.
  pan(right, down) {
    const { x, y, side } = this.square;
    this.moveTo({ x: x + right * side, y: y + down * side, side });
  }

  // The point under the pointer stays where it is, or else the centre.
  zoom(factor, pointer) {
    const { x, y, side } = this.square, { left, top, width } = this.view.getBoundingClientRect();
    const shrink = side - clamp(side / factor, 2, 4 * this.whole().side);
    const [right, down] = pointer
      ? [(pointer.clientX - left) / width - 0.5, (pointer.clientY - top) / width - 0.5]
      : [0, 0];
    this.moveTo({ x: x + right * shrink, y: y + down * shrink, side: side - shrink });
  }

  // Pans to these bounds if their middle is out of view.
  reveal([left, top, right, bottom]) {
    const x = (left + right) / 2, y = (top + bottom) / 2, { side, ...centre } = this.square;
    if (Math.max(Math.abs(x - centre.x), Math.abs(y - centre.y)) > side / 2) this.moveTo({ x, y, side });
  }

  followPointers() {
    const pressed = new Map(); // each pointer's last event
    const gap = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    this.view.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      pressed.set(event.pointerId, event);
      this.wasDragged = false;
      this.view.setPointerCapture(event.pointerId);
    });
    this.view.addEventListener("lostpointercapture", (event) => pressed.delete(event.pointerId));
    this.view.addEventListener("pointermove", (event) => {
      const last = pressed.get(event.pointerId);
      if (!last || (!this.wasDragged && this.isStill(last, event))) return;
      this.wasDragged = true;
      const other = [...pressed.values()].find((each) => each !== last);
      const { width } = this.view.getBoundingClientRect();
      if (other) this.zoom((gap(event, other) || 1) / (gap(last, other) || 1), other);
      else this.pan((last.clientX - event.clientX) / width, (last.clientY - event.clientY) / width);
      pressed.set(event.pointerId, event);
    });
  }

  // Whether this is a click's tremor, or a finger on its way to scroll the page.
  isStill(start, event) {
    const right = Math.abs(event.clientX - start.clientX), down = Math.abs(event.clientY - start.clientY);
    const scrolls = event.pointerType === "touch" && event.isPrimary && !this.moved && down > right;
    return scrolls || Math.hypot(right, down) < 8;
  }
}
