import { suggestion } from '../common/nearest.ts'
import { invalidJob } from './checks.ts'
import { type Format, type FormatSettings, formats, type RecordHandler } from './formats.ts'

export interface TopicInfo {
  readonly name: string
  /** How many it has. */
  readonly partitions: number
}

export interface ChosenPartition {
  readonly topic: string
  readonly partition: number
  /** Where to start, if the checkpoint has no offset for it. */
  readonly offset?: number
}

/** Chooses what a source reads among the cluster's topics. The driver calls it each time it refreshes its metadata. */
export type ConsumerStrategy = (
  topics: readonly TopicInfo[],
) => readonly ChosenPartition[] | Promise<readonly ChosenPartition[]>

export interface DecodeOptions<Key, Value> {
  /** Default: what `key.deserializer` says, or else a string. */
  key?: Format<Key> | RecordHandler<Key>
  value?: Format<Value> | RecordHandler<Value>
}

export interface SourceOptions<Key, Value> extends DecodeOptions<Key, Value> {
  /** For a source that has no `subscribe`, `subscribePattern` or `assign` in the manifest. */
  strategy?: ConsumerStrategy
}

export type Decoding = FormatSettings | RecordHandler<unknown>

export interface CheckedSourceOptions {
  key?: Decoding
  value?: Decoding
  strategy?: ConsumerStrategy
}

/** Inline code is not type-checked, so a wrong option must be caught here. */
export function checkSourceOptions(
  options: SourceOptions<unknown, unknown>,
  known = ['key', 'value', 'strategy'],
): CheckedSourceOptions {
  for (const [name, option] of Object.entries(options as Record<string, unknown>)) {
    if (!known.includes(name)) throw invalidJob(`There is no option "${name}". ${suggestion(name, known)}`)
    const kind = (option as Partial<FormatSettings> | null | undefined)?.kind
    const isFormat = name !== 'strategy' && kind !== undefined && Object.hasOwn(formats, kind)
    const isUncalled = Object.values<unknown>(formats).includes(option)
    if (option === undefined || isFormat || (typeof option === 'function' && !isUncalled)) continue
    throw invalidJob(
      `The option "${name}" must be ${name === 'strategy' ? '' : 'a format, such as formats.json(), or '}a function.`,
    )
  }
  return options as CheckedSourceOptions
}
