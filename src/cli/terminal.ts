/** Writes a note for the person to standard error, since standard output is kept for results. */
export function say(text: string): void {
  process.stderr.write(`${plain(text)}\n`)
}

export function print(text: string): void {
  process.stdout.write(`${plain(text)}\n`)
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, undefined, 2)}\n`)
}

/** Columns as kubectl sets them. */
export function table(rows: readonly (readonly (string | number | undefined)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => String(cell ?? '-')))
  const widths = (cells[0] ?? []).map((_, at) => cells.reduce((most, row) => Math.max(most, row[at]!.length), 0))
  return cells
    .map((row) =>
      row
        .map((cell, at) => cell.padEnd(widths[at]!))
        .join('   ')
        .trimEnd(),
    )
    .join('\n')
}

/** A job's messages may quote records, which must not steer the terminal. */
function plain(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '\uFFFD')
}
