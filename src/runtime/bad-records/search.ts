import { z } from 'zod'
import type { SourceRange } from '../rpc/messages.ts'

const count = z.int().min(0)

/** The offsets that a record that kills or hangs its executor is known to be among. */
export const suspicionSchema = z.object({ source: z.string(), range: count, from: count, until: count })

export type Suspicion = z.output<typeof suspicionSchema>

/** Only a probe that crashes costs a restart, so it pays to cut finely. */
const FAN_OUT = 64
const MAX_CONTROLS = 3

/** What to try next, one after another: each whole range at first, and then the pieces of the one that crashed. */
export function probesFor(ranges: readonly SourceRange[], suspicion: Suspicion | undefined): SourceRange[] {
  const readable = ranges.filter(({ from, until }) => until > from)
  const range = readable.find(({ source, index }) => source === suspicion?.source && index === suspicion.range)
  if (suspicion === undefined || range === undefined) return readable.length === 1 ? piecesOf(readable[0]!) : readable
  return piecesOf({
    ...range,
    from: Math.max(suspicion.from, range.from),
    until: Math.min(suspicion.until, range.until),
  })
}

/** Other records of the suspect's source, each to be run alone. Where there are none, a run without records. */
export function controlsFor(ranges: readonly SourceRange[], suspect: SourceRange): SourceRange[][] {
  const others = ranges
    .filter(({ source, from, until }) => source === suspect.source && until > from)
    .flatMap((range) =>
      [...new Set([range.from, range.until - 1])].map((from) => ({ ...range, from, until: from + 1 })),
    )
    .filter(({ index, from }) => index !== suspect.index || from !== suspect.from)
  return others.length === 0 ? [[]] : others.slice(0, MAX_CONTROLS).map((range) => [range])
}

function piecesOf(range: SourceRange): SourceRange[] {
  const size = Math.ceil((range.until - range.from) / FAN_OUT)
  const pieces: SourceRange[] = []
  for (let from = range.from; from < range.until; from += size)
    pieces.push({ ...range, from, until: Math.min(from + size, range.until) })
  return pieces
}
