// Six stateful queries on an auction site's events, after Nexmark. bench/peers/auctions has the same in Flink SQL.
import { defineJob, formats, type JobContext, type State, type Stream } from 'millrace'
import { z } from 'zod'

const Person = z.object({ id: z.number(), region: z.number(), time: z.number() })
const Auction = z.object({ id: z.number(), category: z.number(), time: z.number() })
const Bid = z.object({ auction: z.number(), bidder: z.number(), price: z.number(), time: z.number() })

type Source = JobContext['source']
type Stats = { count: number; max: number; sum: number }
/** A row that replaces an earlier one comes with that. */
type Result = { row: number[]; replaces?: number[] }

const read = <Value>(source: Source, name: string, schema: z.ZodType<Value>) =>
  source(name, { value: formats.json(schema) }).map((record) => record.value!)
const timed = <Value extends { time: number }>(source: Source, name: string, schema: z.ZodType<Value>) =>
  read(source, name, schema).withEventTime((event) => event.time, { delay: '4s' })
const addStats = (a: Stats, b: Stats) => ({ count: a.count + b.count, max: Math.max(a.max, b.max), sum: a.sum + b.sum })

const QUERIES = {
  hot: (source) =>
    timed(source, 'bids', Bid)
      .windowByEventTime({ key: (bid) => bid.auction, length: '10s', slide: '2s' })
      .count()
      .map(([, { value }]) => ({ most: value, auctions: 1 }))
      .windowByEventTime({ length: '2s' })
      .reduce((a, b) => ({ most: Math.max(a.most, b.most), auctions: a.auctions + b.auctions }))
      .map(([, { value }]) => ({ row: [value.most, value.auctions] })),
  sessions: (source) =>
    timed(source, 'bids', Bid)
      .windowByEventTime({ key: (bid) => bid.bidder, gap: '10s' })
      .count()
      .map(([bidder, { value }]) => ({ row: [bidder, value] })),
  stats: (source) =>
    read(source, 'bids', Bid)
      .mapToPair(({ auction, price }) => [auction, { count: 1, max: price, sum: price }])
      .reduceByKey(addStats)
      .mapWithState((auction, fresh, state: State<Stats>) => {
        const before = state.getOption()
        const after = before ? addStats(before, fresh) : fresh
        const rowOf = ({ count, max, sum }: Stats) => [auction, count, max, sum]
        state.update(after)
        return { row: rowOf(after), replaces: before && rowOf(before) }
      }),
  distinct: (source) =>
    read(source, 'bids', Bid)
      .map((bid) => [bid.auction, bid.bidder])
      .dropDuplicates()
      .map((row) => ({ row })),
  join: (source) =>
    timed(source, 'auctions', Auction)
      .mapToPair(({ id, category }) => [id, category])
      .intervalJoin(
        timed(source, 'bids', Bid).mapToPair(({ auction, price }) => [auction, price]),
        { after: '20s' },
      )
      .map(([auction, [category, price]]) => ({ row: [auction, price, category] })),
  enrich: (source) =>
    timed(source, 'bids', Bid)
      .mapToPair(({ bidder, price }) => [bidder, price])
      .joinTable(
        timed(source, 'people', Person)
          .mapToPair(({ id, region }) => [id, region])
          .toTable(),
      )
      .map(([bidder, [price, region]]) => ({ row: [bidder, price, region] })),
} satisfies Record<string, (source: Source) => Stream<Result>>

const MODULUS = 1_000_000_007

/** The sum of these does not depend on the order of the rows. */
function termOf(row: number[] | undefined): number {
  const hash = row?.reduce((soFar, field) => (1009 * soFar + field) % MODULUS, 0) ?? 0
  return ((hash % 1_000_003) * (hash % 1_000_033)) % MODULUS
}

export default defineJob<{ query: keyof typeof QUERIES }>(({ source, args, resource }) => {
  const totals = { rows: 0, checksum: 0 }
  const results: Stream<Result> = QUERIES[args.query](source)
  results
    .map(({ row, replaces }) => ({ rows: replaces ? 0 : 1, checksum: termOf(row) - termOf(replaces) + MODULUS }))
    .reduce((a, b) => ({ rows: a.rows + b.rows, checksum: (a.checksum + b.checksum) % MODULUS }))
    .foreachBatch(async (batch) => {
      for (const { rows, checksum } of await batch.collect()) {
        totals.rows += rows
        totals.checksum = (totals.checksum + checksum) % MODULUS
      }
    })
  resource({ open() {}, close: () => console.log(JSON.stringify(totals)), on: 'driver' })
})
