const WORDS = String.raw`n\.?[/ ]?[ad]\.?|null|none|nil|nan|nat|missing|unknown|undefined|#[a-z/0]{3,6}[!?]?|\\n`;
const MARKER = new RegExp(String.raw`^(?:[(<[]?(?:${WORDS})[)>\]]?|[-–—.*?:_/#]{1,5}|0000-00-00(?: 00:00:00)?)$`, 'i');

/** Whether a cell is one of the usual marks for a missing value, such as `NA` or `..`. A message may show one. */
export function isMarker(cell: string): boolean {
  return cell.length < 20 && MARKER.test(cell);
}
