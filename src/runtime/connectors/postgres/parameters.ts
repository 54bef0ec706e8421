// The parameters of `tx.query`. node-postgres would write a Date in the process's zone, a Map as {}, and [] as the JSON {}.
import type { Client, Connection } from 'pg'
import { wrongResult } from '../../../api/checks.ts'
import { isUnsafeInteger, UnfitValue } from '../../../api/exact-values.ts'
import { type Encoder, encoderFor, untypedValue } from '../../../api/postgres-values.ts'

const byOid = (names: Record<number, string>) =>
  new Map(
    Object.entries(names).map(([oid, name]): [number, Encoder] => [Number(oid), encoderFor({ name, typmod: -1 })]),
  )

/** The built-in types that change what an array or a large number means. Their ids are the same on every server. */
const FOR_ARRAYS = byOid({ 114: 'json', 3802: 'jsonb' })
const FOR_NUMBERS = byOid({ 20: 'int8', 1082: 'date', 1114: 'timestamp', 1184: 'timestamptz' })
const FLOATS = [700, 701]

/** Any epoch second since 1973 is at least this. */
const LARGE = 1e8

const isLarge = (value: unknown) =>
  (typeof value === 'number' || typeof value === 'bigint') && Math.abs(Number(value)) >= LARGE

/** Whether the types are worth a round trip. */
export const needsTypes = (values: readonly unknown[]) => values.some((value) => Array.isArray(value) || isLarge(value))

export function encodeParameters(values: readonly unknown[], types: readonly number[]): unknown[] {
  return values.map((value, index) => {
    const type = types[index] ?? 0
    if (isUnsafeInteger(value) && FLOATS.includes(type)) return String(value)
    const typed = Array.isArray(value) ? FOR_ARRAYS : isLarge(value) ? FOR_NUMBERS : undefined
    try {
      return (typed?.get(type) ?? untypedValue)(value)
    } catch (error) {
      throw error instanceof UnfitValue ? wrongResult(`The parameter $${index + 1} ${error.message}.`) : error
    }
  })
}

/** Asks which type Postgres gives each parameter, without running the statement. */
export function parameterTypes(client: Client, text: string): Promise<number[]> {
  return new Promise((resolve, reject) => {
    let types: number[] = []
    const note = ({ dataTypeIDs }: { dataTypeIDs: number[] }) => (types = dataTypeIDs)
    const stopNoting = () => client.connection.off('parameterDescription', note)
    const query = {
      submit(connection: Connection) {
        connection.on('parameterDescription', note)
        connection.parse({ name: '', text, types: [] }, true)
        connection.describe({ type: 'S', name: '' }, true)
        connection.sync()
      },
      handleRowDescription() {},
      handleError: (error: Error) => (stopNoting(), reject(error)),
      handleReadyForQuery: () => (stopNoting(), resolve(types)),
    }
    client.query(query)
  })
}
