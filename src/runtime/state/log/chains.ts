// Reads key groups' chains out of a shard.
//
// A chain can only be followed backwards, from the head that the checkpoint names, and must be replayed forwards. So a
// first pass reads the headers. It keeps the contents too while they are few; otherwise a second pass streams them, which
// works because a chain's entries stand in the log in their order.

import { MillraceError } from '../../../common/errors.ts'
import { type EntryHeader, LOG_VERSION } from './entries.ts'
import { headerOf, type PartNumber, Parts, type Span, type StateLog, stateLost } from './log.ts'

interface ChainsWanted {
  job: string
  shard: number
  span: Span
  /** By key group: its committed head, and the entry up to which the reader has its chain already. */
  heads: ReadonlyMap<number, { head: string; known?: string }>
  /** The most content that the first pass keeps. */
  maxHeldBytes: number
}

export interface ChainEntry extends Pick<EntryHeader, 'version' | 'group' | 'stamp'> {
  bytes: Buffer
  position: number
  /** Whatever the reader has of the group is to be dropped first. */
  startsAnew: boolean
  /** A restore needs no entry before this one. */
  isBase: boolean
}

interface Link extends Pick<EntryHeader, 'version' | 'stamp' | 'previous' | 'since'> {
  position: number
  parts: Parts | undefined
}

/** The entries that are still to come, the next one last. */
type Chain = { links: Link[]; first: Link | undefined; base: Link | undefined }

/** Entries of attempts that were not committed are on no chain. If one is missing from a chain, this throws before it gives any. */
export async function* readChains(
  log: StateLog,
  wanted: ChainsWanted,
  signal: AbortSignal,
): AsyncGenerator<ChainEntry> {
  const found = new Map(Array.from(wanted.heads.keys(), (group) => [group, new Map<string, Link>()]))
  let heldBytes = 0
  for await (const { header, value, position } of partsIn(log, wanted, signal)) {
    const { version, group, stamp, previous, since } = header
    const links = found.get(group)!
    const link = links.get(stamp) ?? { version, stamp, previous, since, position, parts: undefined }
    links.set(stamp, link)
    if ((heldBytes += value.length + HELD_PART_BYTES) <= wanted.maxHeldBytes)
      (link.parts ??= new Parts()).add(header, value)
  }
  const chains = new Map(Array.from(wanted.heads, ([group, ends]) => [group, chainOf(group, ends, found.get(group)!)]))
  found.clear()
  if (heldBytes <= wanted.maxHeldBytes) {
    for (const [group, { links }] of chains)
      for (const link of links) if (!link.parts!.isWhole) throw missing(group, link.stamp)
    for (const [group, chain] of chains) while (chain.links.length > 0) yield takeNext(group, chain)
    return
  }
  for (const { links } of chains.values()) for (const link of links) link.parts = undefined
  for await (const { header, value } of partsIn(log, wanted, signal)) {
    const chain = chains.get(header.group)!
    const next = chain.links.at(-1)
    if (next?.stamp !== header.stamp) continue
    ;(next.parts ??= new Parts()).add(header, value)
    if (next.parts.isWhole) yield takeNext(header.group, chain)
  }
  for (const [group, { links }] of chains) if (links.length > 0) throw missing(group, links.at(-1)!.stamp)
}

/** What a part costs in memory beyond its bytes. */
const HELD_PART_BYTES = 400

const missing = (group: number, stamp: string) => stateLost(`entry ${stamp} of key group ${group} is missing`)

/** Gives the records of the wanted groups, and passes over those of other jobs and other writers. */
async function* partsIn(log: StateLog, { job, shard, span, heads }: ChainsWanted, signal: AbortSignal) {
  for await (const records of log.read(shard, span, signal)) {
    for (const { key, value, position } of records) {
      const header = headerOf<EntryHeader & PartNumber>(key)
      if (header?.job === job && heads.has(header.group)) yield { header, value, position }
    }
  }
}

function chainOf(group: number, { head, known }: { head: string; known?: string }, all: Map<string, Link>): Chain {
  const links: Link[] = []
  let [since, base, stamp]: [string | undefined, Link | undefined, string] = [undefined, undefined, head]
  for (let link = all.get(stamp); link && stamp !== known; link = all.get((stamp = link.previous))) {
    if (link.version > LOG_VERSION) {
      const message = `The state log has version ${link.version}, and this Millrace reads up to ${LOG_VERSION}. Run the job with a newer Millrace.`
      throw new MillraceError('StateTooNew', message)
    }
    all.delete(stamp)
    links.push(link)
    since ??= link.since
    if (stamp === since || link.previous === '') base ??= link
  }
  if (stamp === known) return { links, first: undefined, base }
  if (base === undefined) throw missing(group, stamp)
  return { links: links.slice(0, links.indexOf(base) + 1), first: base, base }
}

function takeNext(group: number, { links, first, base }: Chain): ChainEntry {
  const link = links.pop()!
  const { version, stamp, position, parts } = link
  link.parts = undefined
  return { version, group, stamp, position, bytes: parts!.join(), startsAnew: link === first, isBase: link === base }
}
