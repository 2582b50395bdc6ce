// Writes tags into a view so that none covers another. Places are in the view's own units.

const ruler = html("canvas").getContext("2d");

class Tags {
  static SIZE = 12; // px

  // `bounds` are the left, top, right and bottom of what the view shows, and `shapes` are more such.
  constructor(view, bounds, shapes) {
    [this.left, this.top, this.right, this.bottom] = bounds;
    this.pixel = 1 / (view.getScreenCTM()?.a || 1);
    this.height = 1.3 * Tags.SIZE * this.pixel;
    // A tag would hide these.
    this.small = shapes.filter(([, top, , bottom]) => bottom - top < 2 * this.height);
    // The spans that are taken in each row.
    this.rows = Array.from({ length: (this.bottom - this.top) / this.height }, () => []);
    ruler.font = `600 ${Tags.SIZE}px ${getComputedStyle(view).fontFamily}`;
  }

  widthOf(text) {
    return (ruler.measureText(text).width + 6) * this.pixel;
  }

  // The share of the view that these texts would cover.
  coverOf(texts) {
    const length = texts.reduce((sum, text) => sum + this.widthOf(text), 0);
    return length / (this.rows.length * (this.right - this.left));
  }

  hidesShape(start, end, foot) {
    return this.small.some(([left, top, right, bottom]) =>
      start < right && end > left && foot > top + 2 * this.pixel && foot - this.height < bottom);
  }

  // The elements of a tag in the free place nearest to a point. Null if that is over `slack` px away.
  near(text, [x, y], slack) {
    const width = this.widthOf(text);
    [x, y] = [clamp(x, this.left, this.right), clamp(y, this.top, this.bottom)];
    const wanted = clamp(x, this.left, this.right - width);
    let best = { cost: slack * this.pixel };
    this.rows.forEach((spans, row) => {
      const foot = this.top + (row + 1) * this.height;
      for (const start of [wanted, ...spans.flatMap(([from, to]) => [from - width, to])]) {
        const distance = Math.hypot(start - wanted, foot - y);
        if (distance >= best.cost || start < this.left || start > this.right - width) continue;
        if (!spans.every(([from, to]) => start <= from - width || start >= to)) continue;
        const cost = distance + (this.hidesShape(start, start + width, foot) ? 3 * this.height : 0);
        if (cost < best.cost) best = { cost, distance, spans, start, foot };
      }
    });
    if (!best.spans) return null;
    const { distance, spans, start, foot } = best;
    spans.push([start, start + width]);
    // Browsers round tiny fonts, so the text is set in pixels and then scaled.
    const transform = `translate(${start} ${foot}) scale(${this.pixel})`;
    const tag = svg("text", { transform, x: 3, y: -4, "font-size": Tags.SIZE }, text);
    const ends = { x1: x, y1: y, x2: clamp(x, start, start + width), y2: clamp(y, foot - this.height, foot) };
    return distance > this.height ? [svg("line", ends), tag] : [tag];
  }
}
