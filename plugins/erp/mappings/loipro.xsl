<?xml version="1.0" encoding="UTF-8"?>
<!-- From one IDOC of a production order (LOIPRO) to ERP XML. An element that comes out empty counts as not sent. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
                xmlns:exsl="http://exslt.org/common" exclude-result-prefixes="exsl">
  <xsl:output encoding="UTF-8"/>

  <!-- Set these under [erp.xslt_parameters]. -->
  <xsl:param name="client" select="''"/>        <!-- for an IDoc without MANDT -->
  <xsl:param name="company_code" select="''"/>  <!-- for one without BUKRS -->
  <xsl:param name="system_id" select="''"/>
  <xsl:param name="setup_value" select="'01'"/> <!-- which of VGW01 to VGW06 is the setup time -->
  <xsl:param name="piece_value" select="'02'"/> <!-- and which is the machine time -->

  <!-- Some senders use a namespace and some do not, so it is taken off first. -->
  <xsl:template match="*" mode="plain">
    <xsl:element name="{local-name()}"><xsl:apply-templates mode="plain"/></xsl:element>
  </xsl:template>
  <xsl:template match="text()" mode="plain"><xsl:value-of select="normalize-space()"/></xsl:template>

  <xsl:template match="/">
    <xsl:variable name="plain"><xsl:apply-templates mode="plain"/></xsl:variable>
    <xsl:variable name="heads" select="exsl:node-set($plain)/*/IDOC/E1AFKOL"/>
    <xsl:if test="not($heads)">
      <xsl:message terminate="yes">it has no segment E1AFKOL, so it is no production order (LOIPRO)</xsl:message>
    </xsl:if>
    <Orders><xsl:apply-templates select="$heads"/></Orders>
  </xsl:template>

  <xsl:template match="E1AFKOL">
    <OrderType action="ADD">
      <xsl:if test="E1JSTKL[STAT = 'I0013' or STAT = 'I0076'][not(INACT = 'X')]">
        <xsl:attribute name="action">DELETE</xsl:attribute>
      </xsl:if>
      <ERPKey>
        <Client><xsl:value-of select="../EDI_DC40/MANDT"/><xsl:if test="not(../EDI_DC40/MANDT != '')"><xsl:value-of select="$client"/></xsl:if></Client>
        <CompanyCode><xsl:value-of select="BUKRS"/><xsl:if test="not(BUKRS != '')"><xsl:value-of select="$company_code"/></xsl:if></CompanyCode>
        <Plant><xsl:value-of select="WERKS"/></Plant>
        <SystemId><xsl:value-of select="$system_id"/></SystemId>
      </ERPKey>
      <OrderNumber><xsl:apply-templates select="AUFNR" mode="unpadded"/></OrderNumber>
      <OrderSplit>0</OrderSplit>
      <xsl:for-each select="../EDI_DC40[1]">
        <SourceDocument>
          <Serial><xsl:value-of select="SERIAL[translate(., '0', '')]"/></Serial>
          <Created>
            <xsl:if test="translate(CREDAT, '0-', '')"><xsl:value-of select="substring(translate(concat(CREDAT, CRETIM, '000000'), '-:', ''), 1, 14)"/></xsl:if>
          </Created>
          <Number><xsl:apply-templates select="DOCNUM[translate(., '0', '')]" mode="unpadded"/></Number>
        </SourceDocument>
      </xsl:for-each>
      <ERPStatusIds>
        <xsl:apply-templates select="E1JSTKL"/>
        <xsl:if test="E1JSTKL and not(E1JSTKL[not(INACT = 'X')])">NONE</xsl:if> <!-- all were taken back -->
      </ERPStatusIds>
      <OrderPriority><xsl:value-of select="APRIO"/></OrderPriority>
      <ReleaseDateTime><xsl:apply-templates select="FTRMI" mode="time"/></ReleaseDateTime>
      <TargetStartDateTime><xsl:apply-templates select="GSTRP" mode="time"><xsl:with-param name="at" select="GSUZP"/></xsl:apply-templates></TargetStartDateTime>
      <TargetEndDateTime><xsl:apply-templates select="GLTRP" mode="time"><xsl:with-param name="at" select="GLUZP"/></xsl:apply-templates></TargetEndDateTime>
      <ScheduledStartDate><xsl:apply-templates select="GSTRS" mode="time"><xsl:with-param name="at" select="GSUZS"/></xsl:apply-templates></ScheduledStartDate>
      <ScheduledEndDate><xsl:apply-templates select="GLTRS" mode="time"><xsl:with-param name="at" select="GLUZS"/></xsl:apply-templates></ScheduledEndDate>
      <TargetQuantity><xsl:apply-templates select="GAMNG" mode="number"/></TargetQuantity>
      <DisplayQuantityUnit><xsl:value-of select="GMEIN"/></DisplayQuantityUnit>
      <ProductionVersion><xsl:value-of select="E1AFPOL/VERID"/></ProductionVersion>
      <PlannerGroupInCharge><xsl:value-of select="FEVOR"/></PlannerGroupInCharge>
      <Description><xsl:value-of select="KTEXT"/></Description>
      <xsl:variable name="made" select="(. | E1AFPOL)[MATNR != '' or MATNR_LONG != '' or MATNR_EXTERNAL != ''][1]"/>
      <xsl:if test="$made">
        <Material>
          <Number><xsl:apply-templates select="$made" mode="material"/></Number>
          <Description><xsl:value-of select="MAKTX"/></Description>
        </Material>
      </xsl:if>
      <Operations><xsl:apply-templates select="E1AFFLL/E1AFVOL"/></Operations>
    </OrderType>
  </xsl:template>

  <xsl:template match="E1AFVOL">
    <Operation action="ADD">
      <xsl:if test="E1JSTVL[STAT = 'I0013'][not(INACT = 'X')]"><xsl:attribute name="action">DELETE</xsl:attribute></xsl:if>
      <OperationNumber><xsl:value-of select="VORNR"/></OperationNumber>
      <!-- A parallel sequence may use a number again. Its own number then tells the two apart. -->
      <OperationSplit>
        <xsl:choose>
          <xsl:when test="VORNR = ../preceding-sibling::E1AFFLL/E1AFVOL/VORNR">S<xsl:apply-templates select="../PLNFL" mode="unpadded"/></xsl:when>
          <xsl:otherwise>0</xsl:otherwise>
        </xsl:choose>
      </OperationSplit>
      <OperationSequence><xsl:value-of select="../PLNFL"/></OperationSequence>
      <ConfirmationNumber><xsl:value-of select="(RUECK | E1AFVOL2/RUECK)[translate(., '0', '') != '']"/></ConfirmationNumber>
      <ERPStatusIds><xsl:apply-templates select="E1JSTVL"/></ERPStatusIds>
      <ERPYieldQuantity><xsl:apply-templates select="LMNGA" mode="number"/></ERPYieldQuantity>
      <ERPScrapQuantity><xsl:apply-templates select="XMNGA" mode="number"/></ERPScrapQuantity>
      <OperationText><xsl:value-of select="LTXA1"/></OperationText>
      <ControlKey><xsl:value-of select="STEUS"/></ControlKey>
      <OrderType><xsl:value-of select="../../AUART"/></OrderType>
      <TargetWorkplace><xsl:value-of select="ARBPL"/></TargetWorkplace>
      <TargetStartDateTime><xsl:apply-templates select="FSAVD" mode="time"><xsl:with-param name="at" select="FSAVZ"/></xsl:apply-templates></TargetStartDateTime>
      <TargetEndDateTime><xsl:apply-templates select="FSEDD" mode="time"><xsl:with-param name="at" select="FSEDZ"/></xsl:apply-templates></TargetEndDateTime>
      <LatestStartDate><xsl:apply-templates select="SSAVD" mode="time"><xsl:with-param name="at" select="SSAVZ"/></xsl:apply-templates></LatestStartDate>
      <LatestEndDate><xsl:apply-templates select="SSEDD" mode="time"><xsl:with-param name="at" select="SSEDZ"/></xsl:apply-templates></LatestEndDate>
      <TargetQuantity><xsl:apply-templates select="MGVRG" mode="number"/></TargetQuantity>
      <DisplayQuantityUnit><xsl:value-of select="MEINH"/></DisplayQuantityUnit>
      <!-- The machine time is that of the base quantity. -->
      <DefaultPieceTimeFactor><xsl:apply-templates select="BMSCH" mode="number"/></DefaultPieceTimeFactor>
      <xsl:call-template name="standard"><xsl:with-param name="from" select="$setup_value"/><xsl:with-param name="to" select="1"/></xsl:call-template>
      <xsl:call-template name="standard"><xsl:with-param name="from" select="$piece_value"/><xsl:with-param name="to" select="2"/></xsl:call-template>
      <OperationComponents><xsl:apply-templates select="E1RESBL[MATNR != '' or MATNR_LONG != '' or MATNR_EXTERNAL != '']"/></OperationComponents>
    </Operation>
  </xsl:template>

  <xsl:template match="E1RESBL">
    <OperationComponent action="ADD">
      <xsl:if test="XLOEK = 'X'"><xsl:attribute name="action">DELETE</xsl:attribute></xsl:if>
      <ComponentNumber><xsl:apply-templates select="." mode="material"/></ComponentNumber>
      <PositionNumber><xsl:value-of select="RSPOS"/><xsl:if test="not(RSPOS != '')"><xsl:value-of select="POSNR"/></xsl:if></PositionNumber>
      <BaseUnitOfMeasure><xsl:value-of select="MEINS"/></BaseUnitOfMeasure>
      <BatchNumber><xsl:value-of select="CHARG"/></BatchNumber>
      <RequirementDate><xsl:apply-templates select="BDTER" mode="time"/></RequirementDate>
      <RequirementQuantity><xsl:apply-templates select="BDMNG" mode="number"/></RequirementQuantity>
      <ReservationNumber><xsl:value-of select="RSNUM"/></ReservationNumber>
      <StorageLocation><xsl:value-of select="LGORT"/></StorageLocation>
    </OperationComponent>
  </xsl:template>

  <xsl:template match="E1JSTKL | E1JSTVL">
    <xsl:if test="not(INACT = 'X')"><xsl:value-of select="concat(STAT, ' ')"/></xsl:if>
  </xsl:template>

  <!-- A standard value with its unit, which may be SAP's own code or ISO's. -->
  <xsl:template name="standard">
    <xsl:param name="from"/>
    <xsl:param name="to"/>
    <xsl:variable name="value" select="*[name() = concat('VGW', $from)]"/>
    <xsl:variable name="unit" select="string(*[name() = concat('VGE', $from)])"/>
    <xsl:variable name="days" select="$unit = 'TAG' or $unit = 'DAY' or $unit = 'D'"/>
    <xsl:if test="$value != '' and number($value) != 0">
      <xsl:element name="StandardValue{$to}">
        <xsl:choose>
          <xsl:when test="$days"><xsl:value-of select="$value * 24"/></xsl:when>
          <xsl:otherwise><xsl:apply-templates select="$value" mode="number"/></xsl:otherwise>
        </xsl:choose>
      </xsl:element>
      <xsl:element name="StandardUnit{$to}">
        <xsl:choose>
          <xsl:when test="$unit = 'SEC' or $unit = 'SEK'">S</xsl:when>
          <xsl:when test="$unit = 'HUR' or $unit = 'HR' or $days">H</xsl:when>
          <xsl:when test="$unit = 'C26' or $unit = 'MSE'">MS</xsl:when>
          <xsl:otherwise><xsl:value-of select="$unit"/></xsl:otherwise>
        </xsl:choose>
      </xsl:element>
    </xsl:if>
  </xsl:template>

  <xsl:template match="*" mode="material">
    <xsl:choose>
      <xsl:when test="MATNR_LONG != ''"><xsl:apply-templates select="MATNR_LONG" mode="unpadded"/></xsl:when>
      <xsl:when test="MATNR != ''"><xsl:apply-templates select="MATNR" mode="unpadded"/></xsl:when>
      <xsl:otherwise><xsl:value-of select="MATNR_EXTERNAL"/></xsl:otherwise>
    </xsl:choose>
  </xsl:template>

  <!-- SAP pads a number that has only digits with zeros, which nobody types or scans. -->
  <xsl:template match="*" mode="unpadded">
    <xsl:variable name="first" select="substring(translate(., '0', ''), 1, 1)"/>
    <xsl:choose>
      <xsl:when test="$first and not(translate(., '0123456789', ''))"><xsl:value-of select="concat($first, substring-after(., $first))"/></xsl:when>
      <xsl:otherwise><xsl:value-of select="."/></xsl:otherwise>
    </xsl:choose>
  </xsl:template>

  <!-- SAP writes the minus sign last. -->
  <xsl:template match="*" mode="number">
    <xsl:choose>
      <xsl:when test="substring(., string-length()) = '-'">-<xsl:value-of select="normalize-space(substring(., 1, string-length() - 1))"/></xsl:when>
      <xsl:otherwise><xsl:value-of select="."/></xsl:otherwise>
    </xsl:choose>
  </xsl:template>

  <!-- The date 00000000 is none. The time 240000 is the end of the day, in XML as well. -->
  <xsl:template match="*" mode="time">
    <xsl:param name="at" select="''"/>
    <xsl:variable name="day" select="translate(., '-', '')"/>
    <xsl:variable name="clock" select="concat(translate($at, ':', ''), '000000')"/>
    <xsl:if test="translate($day, '0', '')">
      <xsl:value-of select="concat(substring($day, 1, 4), '-', substring($day, 5, 2), '-', substring($day, 7), 'T',
                                   substring($clock, 1, 2), ':', substring($clock, 3, 2), ':', substring($clock, 5, 2))"/>
    </xsl:if>
  </xsl:template>
</xsl:stylesheet>
