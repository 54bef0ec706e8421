import { asChoice, asDuration, asOptions, asSyncFunction, invalidJob } from '../../../../api/checks.ts'
import type { FileOutputOptions } from '../../../../api/output-options.ts'
import type { MillraceError } from '../../../../common/errors.ts'
import { hashOf } from '../../../../common/hash.ts'
import { parseQuantity } from '../../../../common/quantity.ts'
import type { Chain } from '../../../core/graph.ts'
import type { ConnectorContext, Sink } from '../../../core/sink.ts'
import type { Warn } from '../../../core/warnings.ts'
import { Losses } from '../../../formats/exact.ts'
import { toJson } from '../../../formats/json/writer.ts'
import { Misfit, unwritable } from '../../../formats/misfit.ts'
import { formatWhole } from '../../print.ts'
import { columnsOf, rowMaker } from './columns.ts'
import { type Layout, openFormat } from './file-format.ts'
import { folderOf } from './folders.ts'
import type { Roll } from './manifest.ts'

const OPTIONS = ['name', 'format', 'schema', 'compression', 'partitionBy', 'roll', 'connection']
/** The first is the default. */
const COMPRESSIONS = { parquet: ['zstd', 'snappy', 'gzip', 'none'], jsonl: ['none', 'gzip'] } as const
/** An upload has at most 10,000 parts. */
const MAX_ROLL_BYTES = 16 * 2 ** 30

export function toFiles(chain: Chain, url: string, options: FileOutputOptions<unknown>): void {
  const { name: given, partitionBy, roll = {}, connection } = chain.options(options, OPTIONS)
  if (typeof url !== 'string' || !/^(s3:\/\/[^/]|file:\/\/\/|(?![a-z\d]+:\/\/).)/i.test(url))
    throw invalidJob("toFiles() needs a folder's path, or a URL that starts with file:/// or s3://.")
  const [name, layout, rolling] = [chain.storedName(given), layoutOf(options), rollOf(roll)]
  const valuesOf = partitionBy && asSyncFunction(partitionBy, "toFiles()'s partitionBy")
  const folderOfItem = valuesOf ? explaining((item) => folderOf(valuesOf(item))) : () => ''
  // Readers pass over a folder whose name starts with an underscore.
  const workOf = (jobId: string) => `_millrace/${hashOf([jobId, name])}`
  const open = async ({ settings: { connections }, warn }: ConnectorContext): Promise<Sink> => {
    // Only a job that writes files loads these.
    const [{ openObjectStore }, { FilesCoordinator }, { fragmentWriter }] = await Promise.all([
      import('../../../connections/objects/open.ts'),
      import('./coordinator.ts'),
      import('./writer.ts'),
    ])
    const failure = url.startsWith('s3://') ? 'BucketUnavailable' : 'FolderUnavailable'
    const openStore = (onStall: (error: MillraceError) => void) =>
      openObjectStore(url, { connections, connection, failure, onStall })
    let onStall: (error: MillraceError) => void = () => {}
    const store = openStore((error) => onStall(error))
    const source = { format: await openFormat(layout), rowOf: rowMakerOf(layout, warn), folderOf: folderOfItem }
    const coordinator = new FilesCoordinator({ url, layout, roll: rolling, openStore, workOf })
    return {
      writer(context) {
        onStall = context.onStall
        return fragmentWriter(store, workOf(context.attempt.jobId), source, context)
      },
      coordinator,
      close: () => coordinator.close(),
    }
  }
  const check = rowMakerOf(layout, () => {})
  const preview = (item: unknown) => (check(item), `${name}\t${folderOfItem(item)}\t${formatWhole(item)}`)
  chain.add({ role: 'sink', name, isExactlyOnce: true, preview, open })
}

function layoutOf({ format, schema, compression }: FileOutputOptions<unknown>): Layout {
  const choices = COMPRESSIONS[asChoice(format, "toFiles()'s format", ['parquet', 'jsonl'])]
  return {
    format,
    compression: asChoice(compression ?? choices[0], `toFiles()'s compression for ${format}`, choices),
    columns: format === 'parquet' || schema !== undefined ? columnsOf(schema) : undefined,
  }
}

function rollOf(roll: NonNullable<FileOutputOptions<unknown>['roll']>): Roll {
  const { interval = '10m', size = '128Mi' } = asOptions(roll, "toFiles()'s roll", ['interval', 'size'])
  const bytes = parseQuantity(size) ?? 0
  if (bytes < 1024 || bytes > MAX_ROLL_BYTES)
    throw invalidJob("toFiles()'s roll.size must be from 1Ki to 16Gi, such as '128Mi'.")
  return { intervalMs: asDuration(interval, "toFiles()'s roll.interval"), bytes }
}

function rowMakerOf({ format, columns }: Layout, warn: Warn): (item: unknown) => unknown {
  // A line has all of its item's fields, so there is nothing to warn of.
  const rowOf = columns && rowMaker(columns, new Losses({ warn: format === 'parquet' ? warn : () => {} }))
  return explaining<unknown>(format === 'parquet' ? rowOf! : (item) => (rowOf?.(item), toJson(item)))
}

function explaining<Result>(convert: (item: unknown) => Result): (item: unknown) => Result {
  return (item) => {
    try {
      return convert(item)
    } catch (error) {
      throw error instanceof Misfit ? unwritable(error) : error
    }
  }
}
