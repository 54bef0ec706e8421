// How an item's event time gets from where it is read to where it is needed.
//
// The chain is synchronous, so the time does not have to be attached to each item: a task has one stamp, which describes
// the item that is going through. Whoever holds an item back or sends it through a shuffle takes the stamp along.
//
// A stamp also orders items of one time. Arrival cannot do that, since it depends on where batches happened to end.

import type { Step, StepSpec } from './graph.ts'

export interface Stamp {
  /** Infinity for an item from too far in the future. */
  time: number
  /** The item's topic and partition, or the operator and key that made it. */
  lane: string
  /** Its offset, or its place among what that operator emitted. Items of one record share it, and stay in their order. */
  place: number
}

export const newStamp = (): Stamp => ({ time: NaN, lane: '', place: 0 })

/** No name and no key's text holds it, and it sorts before all that they do hold. */
const BREAK = '\x01'

export function laneOfPartition(source: string, topic: string, partition: number): string {
  return [topic, String(partition).padStart(10, '0'), source].join(BREAK)
}

/** It sorts after every topic. */
export function laneOfKey(operator: string, key: string): string {
  return `~${operator}${BREAK}${key}`
}

/** A text that is the same for items with equal stamps, and in the same order wherever batches end. */
export function textOfStamp(time: number, lane: string, place: number): string {
  const digits = String(place)
  return `${BREAK}${time}${BREAK}${lane}${BREAK}${String.fromCharCode(digits.length + 64)}${digits}`
}

/** It stands for a missing item in such a text. */
export const NO_STAMP = `${BREAK}~`

/** A step that reads each item's time, and so gives the partitions that feed it a watermark. */
export interface ClockSpec {
  /** A window that reads the time itself stores its clock under its own name. */
  name?: string
  delayMs: number
  idleAfterMs: number
  advanceWhenIdle: boolean
  maxDriftMs: number
  /** Its partitions are not made to wait if their source also feeds anything else. */
  sparesSharedSources: boolean
}

/**
 * Where a step's items have their event time from: the nearest clocks and operators on event time before it. Where they
 * have none, `lostAt` is the step that dropped it, if there ever was one.
 */
export type TimeOrigin = { parents: readonly Step[]; lostAt?: never } | { parents?: never; lostAt?: Step }

export function timeOriginOf(step: Step): TimeOrigin {
  if (step.role === 'operator' ? step.clock : step.role === 'keyed' && step.state?.eventTime) return { parents: [step] }
  if (step.role === 'keyed' && step.keepsTimeOf) return step.keepsTimeOf.time
  const origins = step.inputs.map(({ time }) => time)
  if (origins.every(({ parents }) => parents === undefined)) return origins.find(({ lostAt }) => lostAt) ?? {}
  if (dropsTime(step) || origins.some(({ parents }) => parents === undefined)) return { lostAt: step }
  return { parents: [...new Set(origins.flatMap(({ parents }) => parents!))] }
}

function dropsTime(spec: StepSpec): boolean {
  return spec.role !== 'operator' || spec.mergesItems === true || spec.takesSide === true
}
