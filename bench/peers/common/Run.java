/** A peer's arguments. The workload `live` is `relay`, at-least-once and set up for latency rather than throughput. */
public record Run(String brokers, String workload, long records, String input, String output) {
  public static Run of(String[] args) {
    return new Run(args[0], args[1], Long.parseLong(args[2]), args[3], args[4]);
  }

  public boolean isLive() { return workload.equals("live"); }
  public int lingerMs() { return isLive() ? 0 : 50; }
}
