import { asFunction } from '../../../api/checks.ts'
import type { DeliveryOptions } from '../../../api/output-options.ts'
import type { TransactionalStore } from '../../../api/transactional.ts'
import type { Chain } from '../../core/graph.ts'
import { type ConnectorContext, DELIVERY_OPTIONS, deliveryOf, type Sink } from '../../core/sink.ts'
import { formatWhole } from '../print.ts'
import { TransactionalSink } from './sink.ts'

/** The built-in databases can do a little more than `toTransactional` asks for. */
export interface Database extends TransactionalStore<unknown> {
  /** Throws what a commit would. */
  check?(tx: unknown): unknown
}

/** Where a built-in output writes, for `millrace doctor`. */
export class DatabaseTarget {
  readonly connection: string
  readonly fn: unknown
  readonly hashTag: string | undefined

  constructor(connection: string, fn: unknown, hashTag?: string) {
    this.connection = connection
    this.fn = fn
    this.hashTag = hashTag
  }
}

/** Returns the function that opens the database. A built-in output checks its connection's name before it returns. */
type Connect = (context: ConnectorContext, isExactlyOnce: boolean) => Promise<() => unknown>

export function toDatabase(
  chain: Chain,
  given: unknown,
  options: DeliveryOptions,
  connect: Connect,
  target?: DatabaseTarget,
): void {
  const fn = asFunction(given, `${chain.label}()`)
  const delivery = deliveryOf(chain, options)
  const { step } = chain.add({
    role: 'sink',
    ...delivery,
    needsOrigin: true,
    target,
    preview: (item) => `${delivery.name}\t${formatWhole(item)}`,
    open: async (context): Promise<Sink> =>
      new TransactionalSink(step, { ...delivery, fn }, await connect(context, delivery.isExactlyOnce)),
  })
}

export function toTransactional(chain: Chain, given: unknown, fn: unknown, options: DeliveryOptions): void {
  const open = asFunction(given, 'toTransactional()')
  toDatabase(chain, fn, chain.options(options, DELIVERY_OPTIONS), async () => open)
}
