import { counted, duration } from '../dashboard/format.ts'

const WIDTH = 24
const ERASE = '\r\x1b[2K'
const REDRAW_MS = 100

/** Shows, on a terminal's last line, how much of a backlog is done. Anywhere else it shows nothing. */
export class ProgressBar {
  readonly #write = process.stderr.write.bind(process.stderr)
  readonly #restore: (() => void)[] = []
  #peak = { left: 0, at: 0 }
  #text = ''
  #isDrawn = false
  #redraw: NodeJS.Timeout | undefined

  constructor() {
    if (!process.stderr.isTTY || process.env.TERM === 'dumb') return
    for (const stream of [process.stdout, process.stderr]) {
      const write = stream.write.bind(stream) as (...args: unknown[]) => boolean
      stream.write = (...args: unknown[]) => {
        this.#erase()
        this.#redraw ??= setTimeout(() => this.#draw(), REDRAW_MS).unref()
        return write(...args)
      }
      this.#restore.push(() => (stream.write = write))
    }
  }

  get isShown(): boolean {
    return this.#peak.left > 0
  }

  /** With nothing left, the bar goes. */
  show(left: number): void {
    if (left === 0 || left > this.#peak.left) this.#peak = { left, at: performance.now() }
    const done = this.#peak.left - left
    const share = done / this.#peak.left
    const rest =
      done > 0 ? `, about ${duration(Math.max(((performance.now() - this.#peak.at) * left) / done, 1000))}` : ''
    const bar = () => '█'.repeat(Math.floor(share * WIDTH)).padEnd(WIDTH, '░')
    const text = left === 0 ? '' : `${bar()} ${Math.floor(share * 100)}%  ${counted(left, 'record')} to go${rest}`
    if (text === this.#text) return
    this.#text = text
    this.#draw()
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#redraw)
    this.#erase()
    for (const restore of this.#restore.splice(0)) restore()
  }

  #draw(): void {
    clearTimeout(this.#redraw)
    this.#redraw = undefined
    this.#erase()
    if (this.#restore.length === 0 || this.#text === '') return
    // The cursor goes back, so that a line from an executor's process starts at the margin.
    this.#write(`${this.#text.slice(0, (process.stderr.columns || 80) - 1)}\r`)
    this.#isDrawn = true
  }

  #erase(): void {
    if (this.#isDrawn) this.#write(ERASE)
    this.#isDrawn = false
  }
}
