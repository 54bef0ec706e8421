import type { DeliveryOptions } from '../../../api/output-options.ts'
import type { Chain } from '../../core/graph.ts'
import { type ConnectorContext, DELIVERY_OPTIONS } from '../../core/sink.ts'
import { DatabaseTarget, toDatabase } from '../transactional/output.ts'

export function toPostgres(chain: Chain, connection: string, fn: unknown, options: DeliveryOptions): void {
  const connect = async ({ settings, warn }: ConnectorContext, isExactlyOnce: boolean) => {
    const { PostgresOutput } = await import('./store.ts')
    const { findConnection } = await import('../../connections/find.ts')
    const store = new PostgresOutput(findConnection(settings.connections, 'postgres', connection), isExactlyOnce, warn)
    return () => store
  }
  toDatabase(chain, fn, chain.options(options, DELIVERY_OPTIONS), connect, new DatabaseTarget(connection, fn))
}
