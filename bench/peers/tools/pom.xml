<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>peers</groupId><artifactId>load</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka-streams</artifactId><version>4.4.0</version></dependency>
  </dependencies>
</project>
