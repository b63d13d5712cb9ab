<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds nothing: it names the jars that launcher.py runs. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>fxladder</groupId>
  <artifactId>local-kafka</artifactId>
  <version>1</version>
  <packaging>pom</packaging>

  <properties>
    <!-- Also the tag of the apache/kafka image that the tests run. docs/operator/kafka.md says why not newer. -->
    <kafka.version>4.2.2</kafka.version>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>${kafka.version}</version>
    </dependency>
    <!-- Without a logger the broker says neither that it is ready nor why it failed. -->
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
