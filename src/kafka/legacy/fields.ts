// Fields whose form, and not only whose presence, depends on the version.
import { array, int32, int64, nullableArray, type Type } from '../protocol/types.ts'
import { tooOld } from './versions.ts'

/** Null asks for all topics, which version 0 of Metadata spells as none. */
export function topicsOrAll<Item>(item: Type<Item>): Type<Item[] | null> {
  const list = nullableArray(item)
  return { ...list, write: (writer, items) => list.write(writer, items ?? (writer.version === 0 ? [] : null)) }
}

/** Version 0 of ListOffsets also takes a number of answers, and would answer a time by the ages of files. */
export const listedTime: Type<number> = {
  ...int64,
  write(writer, time) {
    if (writer.version === 0 && time >= 0)
      throw tooOld('finding offsets by time', '0.10.1', 'Give earliest, latest or offsets.')
    int64.write(writer, time)
    if (writer.version === 0) int32.write(writer, 1)
  },
}

const offsets = array(int64)

export const listedOffset: Type<number> = {
  ...int64,
  read: (reader) => (reader.version === 0 ? (offsets.read(reader)[0] ?? -1) : int64.read(reader)),
}

/** Before Kafka 2.4, which has version 9 of Metadata, a broker gives stale epochs while a partition is reassigned. */
export const reliableEpoch: Type<number> = {
  ...int32,
  read(reader) {
    const epoch = int32.read(reader)
    return reader.version >= 9 ? epoch : -1
  },
}
