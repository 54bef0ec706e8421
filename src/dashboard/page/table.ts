import type { Verdict } from '../model.ts'
import { byId, element, setText } from './dom.ts'

export interface Column<Row> {
  title: string
  text(row: Row): string
  kind?: 'number' | 'message'
  level?(row: Row): Verdict['level'] | undefined
  /** From 0 to 1, drawn as a bar behind the text. */
  share?(row: Row, all: readonly Row[]): number
  /** Makes the cell a button. */
  open?(row: Row): void
}

/** Rows past this are added as they are scrolled to. */
const PAGE = 50

/** A table whose rows are reused from one update to the next, so that focus and scrolling stay where they are. */
export class Table<Row> {
  readonly #columns: Column<Row>[]
  readonly #body = element('tbody')
  readonly #region: HTMLElement
  readonly #empty: HTMLElement
  #rows: readonly Row[] = []
  #limit = PAGE

  constructor(id: string, label: string, emptyText: string, columns: Column<Row>[]) {
    this.#columns = columns
    const heads = columns.map(({ title, kind }) =>
      Object.assign(element('th', kind === 'number' ? kind : '', title), { scope: 'col' }),
    )
    const table = element('table', '', element('thead', '', element('tr', '', ...heads)), this.#body)
    this.#region = Object.assign(element('div', 'scroll', table), { role: 'region', ariaLabel: label, tabIndex: 0 })
    this.#empty = element('p', 'empty', emptyText)
    this.#region.addEventListener('scroll', () => {
      const { scrollTop, scrollHeight, clientHeight } = this.#region
      if (scrollHeight - scrollTop > 2 * clientHeight || this.#limit >= this.#rows.length) return
      this.#limit += PAGE
      this.show(this.#rows)
    })
    byId(id).append(this.#region, this.#empty)
  }

  /** Whether someone is about to pick a row, which must then not move. */
  get isInUse(): boolean {
    return this.#body.matches(':hover') || this.#body.querySelector(':focus-visible') !== null
  }

  show(rows: readonly Row[]): void {
    this.#rows = rows
    this.#region.hidden = rows.length === 0
    this.#empty.hidden = rows.length > 0
    const shown = rows.slice(0, this.#limit)
    while (this.#body.rows.length > shown.length) this.#body.deleteRow(-1)
    for (const [index, row] of shown.entries()) {
      const { cells } = this.#body.rows[index] ?? this.#addRow(index)
      for (const [at, column] of this.#columns.entries()) this.#fill(cells[at]!, column, row)
    }
  }

  #addRow(index: number): HTMLTableRowElement {
    const cells = this.#columns.map((column) => {
      const cell = element('td', `${column.kind ?? ''} ${column.share ? 'bar' : ''}`.trim())
      if (column.open)
        cell.appendChild(element('button')).addEventListener('click', () => column.open?.(this.#rows[index]!))
      return cell
    })
    return this.#body.appendChild(element('tr', '', ...cells))
  }

  #fill(cell: HTMLElement, column: Column<Row>, row: Row): void {
    setText((cell.firstElementChild as HTMLElement | null) ?? cell, column.text(row))
    const level = column.level?.(row)
    if (level) cell.dataset.level = level
    else delete cell.dataset.level
    if (column.share) cell.style.setProperty('--share', `${Math.min(column.share(row, this.#rows) || 0, 1) * 100}%`)
  }
}
