<?xml version="1.0" encoding="UTF-8"?>
<extension xmlns="urn:mmtel:profile:1" version="1">
  <operator-barring outgoing="international" incoming="abroad" roaming="abroad" premium-rate-information="all" premium-rate-entertainment="abroad" operator-specific-1="true" operator-specific-2="true" operator-specific-3="true" operator-specific-4="true" forwarding-registration="premium-rate" transfer="international" service-management="true"/>
  <completion not-logged-in-authorised="true" not-logged-in-active="true" active="false" queue="0"/>
  <access barring-password="$hmac-sha256$8cfcadaa0bff69ed$62e9a42d612097001390a37f9a0619f7892f4c03ee593e9551eca194f6039035" wrong-passwords="1" ut-login="$digest$0b86ec37592593329b5c92acfccf3161cce51718290ee2bfe1bc4f922c17de88$b5a31eca9a38a3126daf66e0dd563dd2$bob"/>
  <alerting-tone name="waltz" active="false"/>
  <ringing-signal authorised="true" active="true" outgoing="march" incoming="polka" refuses-callers="true"/>
  <multiple-profiles default="1" registered="1" per-profile="oir diversion incoming_barring outgoing_barring">
    <profile id="1">
      <number>tel:+15550100</number>
    </profile>
    <profile id="2">
      <number>tel:+15550172</number>
      <ss:MMTelServices xmlns:ss="http://uri.etsi.org/ngn/params/xml/simservs/xcap">
        <ss:complete-originating-identity-restriction>
          <ss:originating-identity-presentation-restriction active="true">
            <ss:default-behaviour>presentation-restricted</ss:default-behaviour>
          </ss:originating-identity-presentation-restriction>
          <ss:operator-originating-identity-presentation-restriction authorized="true">
            <ss:mode>temporary</ss:mode>
            <ss:restriction>only-identity</ss:restriction>
          </ss:operator-originating-identity-presentation-restriction>
        </ss:complete-originating-identity-restriction>
        <ss:complete-communication-diversion>
          <ss:communication-diversion active="true">
            <cp:ruleset xmlns:cp="urn:ietf:params:xml:ns:common-policy">
              <cp:rule id="cfu">
                <cp:conditions/>
                <cp:actions>
                  <ss:forward-to>
                    <ss:target>tel:+15550197</ss:target>
                  </ss:forward-to>
                </cp:actions>
              </cp:rule>
            </cp:ruleset>
          </ss:communication-diversion>
          <ss:operator-communication-diversion authorized="true"/>
        </ss:complete-communication-diversion>
      </ss:MMTelServices>
    </profile>
  </multiple-profiles>
  <personal-network>
    <member uri="tel:+15550102"/>
    <member uri="tel:+15550112"/>
    <redirect uri="tel:+15550112"/>
    <access-control controller="tel:+15550102">
      <allow uri="tel:+15550113"/>
    </access-control>
  </personal-network>
  <charging tariff="gold" spending-limit="25.00"/>
  <closed-groups incoming-access="true" outgoing-access="per-call">
    <group index="1" interlock="0310:1A2B" preferential="true" barred="incoming"/>
  </closed-groups>
</extension>
